//! Tells a late or repeated frame from a clock that has stepped back.

use crate::camera::Stamp;

/// A frame that is further behind than this is unlikely to be merely late.
const FAR: Stamp = 1_000_000_000;
/// The rising stamps in a row that prove a step back, if it is far and if it is not.
const PROOF_IF_FAR: usize = 3;
const PROOF_IF_NEAR: usize = 6;

/// Lets items through in order of their stamps. Those from the past are held until it is clear what they are.
pub struct Clock<T> {
    newest: Option<Stamp>,
    held: Vec<(Stamp, T)>,
    /// Items dropped as repeated or late.
    pub out_of_order: usize,
    pub steps_back: usize,
}

impl<T> Clock<T> {
    pub fn new() -> Self {
        Self { newest: None, held: Vec::new(), out_of_order: 0, steps_back: 0 }
    }

    /// The items that may now go on.
    pub fn admit(&mut self, stamp: Stamp, item: T) -> Vec<T> {
        let newest = self.newest.filter(|&newest| stamp <= newest);
        if newest.is_none() || self.held.last().is_some_and(|(last, _)| stamp <= *last) {
            self.out_of_order += self.held.drain(..).count();
        }
        self.held.push((stamp, item));
        if let Some(newest) = newest {
            if self.held.len() < if newest - self.held[0].0 > FAR { PROOF_IF_FAR } else { PROOF_IF_NEAR } {
                return Vec::new();
            }
            self.steps_back += 1;
        }
        self.newest = Some(stamp);
        self.held.drain(..).map(|(_, item)| item).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(tenths: &[Stamp]) -> (Vec<Stamp>, usize, usize) {
        let mut clock = Clock::new();
        let passed = tenths.iter().flat_map(|&tenth| clock.admit(tenth * FAR / 10, tenth)).collect();
        (passed, clock.out_of_order, clock.steps_back)
    }

    #[test]
    fn late_and_repeated_frames_are_dropped() {
        assert_eq!(run(&[50, 50, 52, 51, 53, 0, 54]), (vec![50, 52, 53, 54], 3, 0));
        assert_eq!(run(&[7; 20]).0, [7]);
    }

    #[test]
    fn a_step_back_loses_no_frame() {
        for tenths in [&[50, 51, 1, 2, 3, 4][..], &[1, 9, 1, 2, 3, 4, 5, 6, 7]] {
            assert_eq!(run(tenths), (tenths.to_vec(), 0, 1));
        }
    }
}
