//! How many revisits are linked, how well, and at what cost.

use std::sync::Arc;

use super::{Survey, cpu_seconds, spread, true_link};
use crate::error::Result;
use crate::recognition::{Query, Recognizer, new_method};
use crate::view::{View, ViewId};

/// Adds the views in order, and prints how the links compare with the truth.
pub fn links(survey: &Survey) -> Result<()> {
    let (mut recognizer, mut seconds) = (Recognizer::new(&survey.config)?, 0.0);
    let (mut revisits, mut linked, mut links) = (0, 0, Vec::new());
    for (index, view) in survey.views.iter().enumerate() {
        let start = cpu_seconds();
        let matches = recognizer.add(view)?.matches;
        seconds += cpu_seconds() - start;
        let is_near = |earlier: &View| {
            let link = true_link(view, earlier);
            link.translation.vector.norm() < 0.3 * survey.depth && link.rotation.angle() < 30_f64.to_radians()
        };
        if survey.views[..index.saturating_sub(survey.config.recognition.guard_band as usize)].iter().any(is_near) {
            revisits += 1;
            linked += usize::from(!matches.is_empty());
        }
        links.extend(matches.into_iter().map(|found| (survey.error(view, &found), found)));
    }
    let false_links = links.iter().filter(|(error, _)| survey.is_false(error)).count();
    println!("{linked} of {revisits} revisiting views linked; {} links, {false_links} false", links.len());
    println!("query, checks and insertion take {:.1} ms", 1e3 * seconds / survey.views.len() as f64);
    println!("inliers: {}", spread(links.iter().map(|(_, found)| found.inliers.into())));
    println!("error in cm: {}", spread(links.iter().map(|(error, _)| 100.0 * error.fixed_rows::<3>(0).norm())));
    println!(
        "error in degrees: {}",
        spread(links.iter().map(|(error, _)| error.fixed_rows::<3>(3).norm().to_degrees()))
    );
    let chi2 = links.iter().map(|(error, found)| error.dot(&(found.information * error)));
    println!("chi-square, ideally median 5.35, 90% 10.6: {}", spread(chi2));
    Ok(())
}

/// Prints the time of a query as the method's index grows. The index is filled with mixtures of the views' descriptors,
/// each changed in some bits, so its words are as unevenly used as the recording's.
pub fn queries(survey: &Survey) -> Result<()> {
    let (mut method, mut random) = (new_method(&survey.config)?, fastrand::Rng::with_seed(1));
    let sources: Vec<&View> = survey.views.iter().filter(|view| !view.features.keypoints.is_empty()).collect();
    for index in 1..=100_000 {
        let mut view = View { id: ViewId { session: 2, index }, ..sources[index as usize % sources.len()].clone() };
        for descriptor in view.features.descriptors.chunks_exact_mut(view.features.kind.width()) {
            let source = &sources[random.usize(..sources.len())].features;
            descriptor.copy_from_slice(source.descriptor(random.usize(..source.keypoints.len())));
            for bytes in descriptor.chunks_exact_mut(8) {
                let flips = random.u64(..) & random.u64(..) & random.u64(..);
                bytes.iter_mut().zip(flips.to_le_bytes()).for_each(|(byte, flips)| *byte ^= flips);
            }
        }
        method.add(&Arc::new(view));
        if [1500, 15_000, 100_000].contains(&index) {
            let (start, limit) = (cpu_seconds(), survey.config.recognition.candidates);
            for view in &sources {
                method.query(&Query { view, limit, guard_band: 0, in_sequence: false });
            }
            println!(
                "a query among {index} views takes {:.2} ms",
                1e3 * (cpu_seconds() - start) / sources.len() as f64
            );
        }
    }
    Ok(())
}
