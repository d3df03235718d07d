//! This package's own messages. A view's or trail's blob is checked by its decoder.

use r2r::viewmap::msg;

use super::{header, read_pose, write_matrix, write_pose};
use crate::error::{Error, Result};
use crate::geometry::{Matrix6, Pose};
use crate::view::{Match, Trail, View, ViewId, ViewMatches};

/// Matches of one view. The recognizer sends a handful.
const MAX_MATCHES: usize = 256;
/// Of an entry of an information matrix: a nanometre of error.
const MAX_INFORMATION: f64 = 1e18;

pub fn read_id(id: &msg::ViewId) -> ViewId {
    ViewId { session: id.session, index: id.index }
}

pub fn write_id(id: ViewId) -> msg::ViewId {
    msg::ViewId { session: id.session, index: id.index }
}

/// `mount` is the left optical frame in the base frame.
pub fn write_view(view: &View, frame: &str, mount: &Pose) -> msg::View {
    msg::View {
        header: header(view.stamp, frame),
        robot: view.robot.replace('\0', ""),
        id: write_id(view.id),
        keypoints: view.features.keypoints.len() as u32,
        data: view.to_bytes(),
        mount: write_pose(mount),
        delivery: msg::Delivery::default(),
    }
}

pub fn write_trail(trail: &Trail) -> msg::Trail {
    msg::Trail { view: write_id(trail.view), data: trail.to_bytes(), delivery: msg::Delivery::default() }
}

pub fn write_matches(found: &ViewMatches, epoch: u64) -> msg::ViewMatches {
    let write = |one: &Match| msg::Match {
        view: write_id(one.view),
        pose: write_pose(&one.view_from_query),
        information: write_matrix(&one.information),
        inliers: one.inliers,
        tentative: one.tentative,
    };
    let matches = found.matches.iter().map(write).collect();
    msg::ViewMatches { epoch, query: write_id(found.query), matches, learned: Vec::new() }
}

pub fn read_matches(message: &msg::ViewMatches) -> Result<ViewMatches> {
    if message.matches.len() > MAX_MATCHES {
        return Err(Error::input("matches", format!("there are more than {MAX_MATCHES}")));
    }
    let read = |one: &msg::Match| {
        Ok(Match {
            view: read_id(&one.view),
            view_from_query: read_pose(&one.pose)?,
            information: read_information(&one.information)?,
            inliers: one.inliers,
            tentative: one.tentative.max(one.inliers),
        })
    };
    Ok(ViewMatches {
        query: read_id(&message.query),
        matches: message.matches.iter().map(read).collect::<Result<_>>()?,
    })
}

fn read_information(numbers: &[f64]) -> Result<Matrix6> {
    if numbers.len() != 36 || !numbers.iter().all(|number| number.abs() < MAX_INFORMATION) {
        return Err(Error::input("match", "its information matrix is not 36 finite numbers"));
    }
    let given = Matrix6::from_row_slice(numbers);
    let matrix = (given + given.transpose()) / 2.0;
    let slack = Matrix6::identity() * (1e-9 * matrix.amax()).max(1e-12);
    match (matrix + slack).cholesky() {
        Some(_) => Ok(matrix),
        None => Err(Error::input("match", "its information matrix is not positive semidefinite")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn message() -> msg::ViewMatches {
        let (view, view_from_query) = (ViewId { session: 3, index: 4 }, Pose::translation(1.0, 2.0, 3.0));
        let information = Matrix6::from_diagonal(&[0.0, 1.0, 2.0, 3.0, 4.0, 5.0].into());
        let matches = vec![Match { view, view_from_query, information, inliers: 30, tentative: 50 }];
        let found = ViewMatches { query: ViewId::default(), matches };
        let message = write_matches(&found, 1);
        assert_eq!(read_matches(&message).unwrap(), found);
        message
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_damaged_match_is_refused_or_sound(at in 0..38usize, number in prop::num::f64::ANY, length in 35..37usize) {
            let mut message = message();
            let one = &mut message.matches[0];
            match at {
                36 => one.pose.position.x = number,
                37 => one.pose.orientation.w = number,
                _ => one.information[at] = number,
            }
            one.information.truncate(length);
            if let Ok(read) = read_matches(&message) {
                let Match { view_from_query, information, .. } = read.matches[0];
                prop_assert!(view_from_query.to_homogeneous().iter().chain(&information).all(|x| x.is_finite()));
                prop_assert!(information.diagonal().min() > -1e-6 * information.amax());
            }
        }
    }
}
