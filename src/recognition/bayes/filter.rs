//! The discrete Bayes filter over "which known place is this, if any".

/// The chance of leaving known ground in one step, and of returning to it.
const SWITCH: f64 = 0.1;
/// Belief moves up to this many places in a step.
pub const REACH: usize = 3;
/// Belief below this is spread over all places, which spares finding their neighbours.
const NEGLIGIBLE: f64 = 1e-5;

/// A probability for each numbered place, and the rest for a new place.
#[derive(Default)]
pub struct Filter {
    belief: Vec<f64>,
}

/// The weight of moving `steps` places: two Gaussians centred one place ahead and one behind, as the camera has moved.
fn transition(steps: usize) -> f64 {
    let gaussian = |centre: f64| (-0.5 * ((steps as f64 - centre) / 0.8).powi(2)).exp();
    gaussian(-1.0) + gaussian(1.0)
}

impl Filter {
    pub fn belief(&self, place: usize) -> f64 {
        self.belief.get(place).copied().unwrap_or(0.0)
    }

    pub fn new_place(&self) -> f64 {
        (1.0 - self.belief.iter().sum::<f64>()).max(0.0)
    }

    pub fn forget(&mut self, place: usize) {
        if let Some(belief) = self.belief.get_mut(place) {
            *belief = 0.0;
        }
    }

    /// One step. A place whose likelihood is zero is no hypothesis. `around` gives a place and those within
    /// [`REACH`], each with its distance.
    pub fn update(&mut self, likelihoods: &[f64], of_new_place: f64, around: impl Fn(usize) -> Vec<(usize, usize)>) {
        let mut next = vec![0.0; likelihoods.len()];
        let was_new = self.new_place();
        let mut anywhere = SWITCH * was_new;
        for (place, &belief) in self.belief.iter().enumerate() {
            let targets = if belief > NEGLIGIBLE { around(place) } else { Vec::new() };
            let total: f64 = targets.iter().map(|&(_, steps)| transition(steps)).sum();
            if targets.is_empty() {
                anywhere += (1.0 - SWITCH) * belief;
            }
            for (target, steps) in targets {
                next[target] += (1.0 - SWITCH) * belief * transition(steps) / total;
            }
        }
        let hypotheses = likelihoods.iter().filter(|&&likelihood| likelihood > 0.0).count().max(1);
        for (belief, likelihood) in next.iter_mut().zip(likelihoods) {
            *belief = (*belief + anywhere / hypotheses as f64) * likelihood;
        }
        let new_place = of_new_place * ((1.0 - SWITCH) * was_new + SWITCH * (1.0 - was_new));
        let total = new_place + next.iter().sum::<f64>();
        next.iter_mut().for_each(|belief| *belief /= total);
        self.belief = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(filter: &mut Filter, peak: Option<usize>) {
        let likelihoods: Vec<f64> = (0..100).map(|place| if Some(place) == peak { 60.0 } else { 1.0 }).collect();
        let near = |place: usize| (0..100).map(move |other| (other, place.abs_diff(other)));
        filter.update(&likelihoods, 2.0, |place| near(place).filter(|other| other.1 <= REACH).collect());
    }

    #[test]
    fn evidence_counts_when_it_moves_along_the_route() {
        let (mut coherent, mut scattered) = (Filter::default(), Filter::default());
        for index in 0..4 {
            step(&mut coherent, Some(40 + index));
            step(&mut scattered, Some(13 + 10 * index));
        }
        assert!(coherent.belief(43) > 0.8 && scattered.belief(43) < 0.1);
        (0..12).for_each(|_| step(&mut coherent, None));
        assert!(coherent.new_place() > 0.8);
    }

    #[test]
    fn moving_on_is_likelier_than_staying() {
        assert!(transition(1) > transition(0) && transition(0) > transition(2));
    }
}
