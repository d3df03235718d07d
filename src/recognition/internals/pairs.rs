//! The geometric check on every pair of views, with no method to spare it the unlikely ones.

use super::{Survey, true_link};
use crate::recognition::check::examine;

const BIN_STARTS: [usize; 6] = [0, 10, 25, 50, 100, 200];

/// Prints how many pairs of each class have how many inliers, and how many of them the check accepts.
pub fn pairs(survey: &Survey) {
    const CLASSES: [&str; 3] = ["true pose found", "near, but not found", "unrelated"];
    let mut counts = [[(0, 0); BIN_STARTS.len()]; CLASSES.len()];
    for (index, query) in survey.views.iter().enumerate() {
        for view in &survey.views[..index] {
            let (link, truth) = (examine(query, view), true_link(query, view));
            let is_near = truth.translation.vector.norm() < 2.0 * survey.depth && truth.rotation.angle() < 1.5;
            let is_true = link.as_ref().is_some_and(|link| !survey.is_false(&survey.error(query, &link.found)));
            /*DUMP*/
            if let Some(l) = &link {
                let e = survey.error(query, &l.found);
                eprintln!(
                    "{} {} {} {} {} {} {} {} {} {} {} {}",
                    query.id.index,
                    view.id.index,
                    is_true as u8,
                    l.pairs.len(),
                    l.found.tentative,
                    l.agreement.confirmed,
                    l.agreement.off_plane,
                    e.fixed_rows::<3>(0).norm(),
                    e.fixed_rows::<3>(3).norm().to_degrees(),
                    e.dot(&(l.found.information * e)),
                    truth.translation.vector.norm(),
                    l.passes() as u8
                );
            }
            let (inliers, passes) = link.map_or((0, false), |link| (link.pairs.len(), link.passes()));
            let class = if is_true { 0 } else { 2 - usize::from(is_near) };
            let count = &mut counts[class][BIN_STARTS.partition_point(|&start| start <= inliers) - 1];
            *count = (count.0 + 1, count.1 + usize::from(passes));
        }
    }
    println!("pairs (accepted) by inliers, from {BIN_STARTS:?}");
    for (class, counts) in CLASSES.iter().zip(counts) {
        println!("{class:>20}: {}", counts.map(|(pairs, accepted)| format!("{pairs} ({accepted})")).join(", "));
    }
}
