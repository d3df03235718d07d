//! Sums over patches, which are most of tracking's arithmetic. `pulp` picks AVX2, NEON or scalar code at run time.

use pulp::{Arch, Simd, WithSimd};

use super::sample::{AREA, OFFSET_X, OFFSET_Y, Patch, SIDE};

/// Columns that [`correlate_along`] takes at a time: a multiple of four of the widest vectors.
pub const BLOCK: usize = 32;

/// Declares a function whose body, generic over `S: Simd`, runs with the best instructions at hand.
macro_rules! kernel {
    ($(#[$doc:meta])* fn $name:ident<$simd:ident>($($argument:ident: $kind:ty),*) -> $output:ty $body:block) => {
        $(#[$doc])*
        #[inline]
        pub fn $name<'a>($($argument: $kind),*) -> $output {
            Arch::new().dispatch($name::Call { $($argument),* })
        }

        mod $name {
            use super::*;

            pub struct Call<'a> { $(pub $argument: $kind),* }

            impl<'a> WithSimd for Call<'a> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<S: Simd>(self, $simd: S) -> $output {
                    let Self { $($argument),* } = self;
                    $body
                }
            }
        }
    };
}

#[inline(always)]
fn vectors<S: Simd>(values: &[f32]) -> &[S::f32s] {
    S::as_simd_f32s(values).0
}

/// `totals!(simd, count, |i| [(a, b), ...])` sums each `a * b` over the vectors `i` of a patch.
macro_rules! totals {
    ($simd:ident, $count:literal, |$index:ident| $pairs:expr) => {{
        let mut totals = [$simd.splat_f32s(0.0); $count];
        for $index in 0..AREA / S::F32_LANES {
            for (total, (a, b)) in totals.iter_mut().zip($pairs) {
                *total = $simd.mul_add_e_f32s(a, b, *total);
            }
        }
        let mut sums = [0.0; $count];
        for (sum, total) in sums.iter_mut().zip(totals) {
            *sum = $simd.reduce_sum_f32s(total);
        }
        sums
    }};
}

kernel! {
    /// The sum of `a * b`.
    fn dot<simd>(a: &'a Patch, b: &'a Patch) -> f32 {
        let (a, b) = (vectors::<S>(&a.0), vectors::<S>(&b.0));
        totals!(simd, 1, |i| [(a[i], b[i])])[0]
    }
}

kernel! {
    /// The sums of `patch` times: 1, itself, `template`; the two gradients; both times x; both times y.
    fn moments<simd>(patch: &'a Patch, template: &'a Patch, gradients: &'a [Patch; 2]) -> [f32; 9] {
        let (patch, template) = (vectors::<S>(&patch.0), vectors::<S>(&template.0));
        let (across, down) = (vectors::<S>(&gradients[0].0), vectors::<S>(&gradients[1].0));
        let (x, y, one) = (vectors::<S>(&OFFSET_X.0), vectors::<S>(&OFFSET_Y.0), simd.splat_f32s(1.0));
        totals!(simd, 9, |i| {
            let (value, a, b) = (patch[i], simd.mul_f32s(patch[i], across[i]), simd.mul_f32s(patch[i], down[i]));
            [(value, one), (value, value), (value, template[i]), (a, one), (b, one), (a, x[i]), (b, x[i]), (a, y[i]), (b, y[i])]
        })
    }
}

kernel! {
    /// The sums of `a * b` times 1, x, y, x², xy and y².
    fn second_moments<simd>(a: &'a Patch, b: &'a Patch) -> [f32; 6] {
        let (a, b) = (vectors::<S>(&a.0), vectors::<S>(&b.0));
        let (x, y) = (vectors::<S>(&OFFSET_X.0), vectors::<S>(&OFFSET_Y.0));
        totals!(simd, 6, |i| {
            let product = simd.mul_f32s(a[i], b[i]);
            let (by_x, by_y) = (simd.mul_f32s(product, x[i]), simd.mul_f32s(product, y[i]));
            [(a[i], b[i]), (product, x[i]), (product, y[i]), (by_x, x[i]), (by_x, y[i]), (by_y, y[i])]
        })
    }
}

kernel! {
    /// Slides rows of `weights` along as many rows of `strip`. `out` is a whole number of blocks long, and a row of
    /// `strip` is `SIDE` longer.
    fn correlate_along<simd>(weights: &'a [f32], strip: &'a [f32], out: &'a mut [f32]) -> () {
        let (stride, span) = (out.len() + SIDE, 4 * S::F32_LANES);
        for (block, out) in out.chunks_exact_mut(span).enumerate() {
            // Odd and even columns add up apart, so that no addition waits for the one before.
            let mut totals = [[simd.splat_f32s(0.0); 4]; 2];
            for (row, weights) in weights.as_chunks::<SIDE>().0.iter().enumerate() {
                let values = &strip[row * stride + block * span..][..span + SIDE];
                for pair in 0..SIDE / 2 {
                    for (parity, totals) in totals.iter_mut().enumerate() {
                        let (column, weight) = (2 * pair + parity, simd.splat_f32s(weights[2 * pair + parity]));
                        for (total, &value) in totals.iter_mut().zip(vectors::<S>(&values[column..][..span])) {
                            *total = simd.mul_add_e_f32s(weight, value, *total);
                        }
                    }
                }
            }
            for (part, out) in S::as_mut_simd_f32s(out).0.iter_mut().enumerate() {
                *out = simd.add_f32s(totals[0][part], totals[1][part]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(fast: &[f32], portable: &[f32]) {
        assert!(
            fast.iter().zip(portable).all(|(a, b)| (a - b).abs() < 1e-4 * (1.0 + b.abs())),
            "{fast:?} {portable:?}"
        );
    }

    #[test]
    fn the_fast_and_portable_paths_agree() {
        let (mut random, scalar) = (fastrand::Rng::with_seed(5), pulp::Scalar::new());
        let [a, b, c] = &[(); 3].map(|()| Patch(std::array::from_fn(|_| random.f32() - 0.5)));
        assert_close(&[dot(a, b)], &[dot::Call { a, b }.with_simd(scalar)]);
        assert_close(&second_moments(a, b), &second_moments::Call { a, b }.with_simd(scalar));
        let gradients = &[*b, *c];
        assert_close(&moments(a, c, gradients), &moments::Call { patch: a, template: c, gradients }.with_simd(scalar));

        let strip: Vec<f32> = (0..SIDE * (2 * BLOCK + SIDE)).map(|_| random.f32()).collect();
        let (mut fast, mut portable) = ([0.0; 2 * BLOCK], [0.0; 2 * BLOCK]);
        correlate_along(&a.0, &strip, &mut fast);
        correlate_along::Call { weights: &a.0, strip: &strip, out: &mut portable }.with_simd(scalar);
        assert_close(&fast, &portable);
    }
}
