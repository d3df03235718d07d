//! A grid is one plan, so it shows one storey: the one on which the map began.

use std::collections::HashMap;

use nalgebra::Vector3;

/// Floors are compared within squares of this many metres, and their neighbours.
const SQUARE: f64 = 5.0;
/// Two floors are of different storeys if they lie this many metres apart in height, and more than a ramp explains.
const STOREY: f64 = 1.5;

/// Whether each of `feet`, the places on the floor under the cameras in order, is on the first one's storey. `slope`
/// is the steepest ramp's gradient.
pub fn on_first_storey(feet: impl Iterator<Item = Vector3<f64>>, slope: f64) -> Vec<bool> {
    let mut drawn = HashMap::<[i64; 2], Vector3<f64>>::new();
    let mut last_left_out: Option<Vector3<f64>> = None;
    let is_drawn = |foot: Vector3<f64>| {
        let [x, y] = [foot.x, foot.y].map(|at| (at / SQUARE).floor() as i64);
        let mut near = (0..9).filter_map(|at| drawn.get(&[x.saturating_add(at % 3 - 1), y.saturating_add(at / 3 - 1)]));
        let is_other = near.any(|other| (other.z - foot.z).abs() > STOREY + slope * (other - foot).xy().norm())
            || last_left_out.is_some_and(|last| (last.z - foot.z).abs() < STOREY / 3.0);
        last_left_out = is_other.then_some(foot);
        if !is_other {
            drawn.entry([x, y]).or_insert(foot);
        }
        !is_other
    };
    feet.map(is_drawn).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hill_is_one_storey_and_a_lift_leads_to_another() {
        let along = |count: u32, x: f64, z: f64, rise: f64| {
            (0..count).map(f64::from).map(move |step| Vector3::new(x + step, 0.0, z + rise * step))
        };
        assert_eq!(on_first_storey(along(60, 0.0, 0.0, 0.15), 0.2), [true; 60]);
        let feet = along(5, 0.0, 0.0, 0.0).chain(along(40, 4.0, 3.5, 0.0)).chain(along(3, 4.0, 0.0, 0.0));
        assert_eq!(on_first_storey(feet, 0.2), [&[true; 5][..], &[false; 40], &[true; 3]].concat());
    }
}
