//! Fits the site frame to points of a floor plan.

use nalgebra::{Point2, Vector2, Vector3};

use crate::error::{Error, Result};
use crate::geometry::Pose;

/// Metres between the points, below which they give no direction.
const LEAST_SPAN: f64 = 0.2;
/// A point may be off by this many metres, as picked by eye, and by this fraction of the span, as a map drifts.
const TOLERANCE: f64 = 0.2;
const RELATIVE_TOLERANCE: f64 = 0.03;

/// The `plan_from_site` that is best by least squares (Kabsch, in the plane), and the metres by which the worst point
/// is off. Each pair is a point in the site frame and on the plan.
pub fn fit(pairs: &[[Point2<f64>; 2]]) -> Result<(Pose, f64)> {
    let centres =
        [0, 1].map(|side| pairs.iter().map(|pair| pair[side].coords).sum::<Vector2<f64>>() / pairs.len() as f64);
    let arms: Vec<_> = pairs.iter().map(|pair| [0, 1].map(|side| pair[side].coords - centres[side])).collect();
    let [site_span, plan_span] = [0, 1].map(|side| 2.0 * arms.iter().map(|arm| arm[side].norm()).fold(0.0, f64::max));
    if site_span.min(plan_span) < LEAST_SPAN {
        return Err(Error::input("fit", "the points lie too close together to give a direction"));
    }
    let sine: f64 = arms.iter().map(|[site, plan]| site.perp(plan)).sum();
    let cosine: f64 = arms.iter().map(|[site, plan]| site.dot(plan)).sum();
    let turn = Pose::rotation(Vector3::z() * sine.atan2(cosine));
    let misses = arms.iter().map(|[site, plan]| ((turn * site.push(0.0)).xy() - plan).norm());
    let worst = misses.fold(0.0, f64::max);
    let allowed = TOLERANCE + RELATIVE_TOLERANCE * site_span;
    if worst > allowed {
        let cause = match (plan_span - site_span).abs() > 2.0 * allowed {
            true => format!("the plan is {:.3} times the map's size; give it in metres", plan_span / site_span),
            false => "check their order, and that the plan's y points up, not down as in an image".to_owned(),
        };
        return Err(Error::input("fit", format!("a point is {worst:.2} m off at best: {cause}")));
    }
    let shift = centres[1].push(0.0) - turn * centres[0].push(0.0);
    Ok((Pose::from_parts(shift.into(), turn.rotation), worst))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::geometry::difference;
    use crate::map::site::Spot;

    const POINTS: [Point2<f64>; 3] = [Point2::new(0.0, 1.0), Point2::new(8.0, 2.0), Point2::new(3.0, 7.0)];

    #[test]
    fn a_plan_in_other_units_or_mirrored_is_named() {
        let refusal =
            |plan: fn(Point2<f64>) -> Point2<f64>| fit(&POINTS.map(|p| [p, plan(p)])).unwrap_err().to_string();
        assert!(refusal(|point| point * 1000.0).contains("1000.000 times"));
        assert!(refusal(|point| Point2::new(point.x, -point.y)).contains("y points up"));
        assert!(refusal(|_| Point2::origin()).contains("too close"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn two_points_or_three_give_the_transform(numbers in prop::array::uniform3(-179.0..179.0), count in 2..=3usize) {
            let truth = Spot::new(numbers).pose(0.0);
            let pairs = POINTS.map(|site| [site, (truth * nalgebra::Point3::new(site.x, site.y, 0.0)).xy()]);
            let (found, worst) = fit(&pairs[..count]).unwrap();
            prop_assert!(difference(&truth, &found).norm() < 1e-6 && worst < 1e-6);
        }
    }
}
