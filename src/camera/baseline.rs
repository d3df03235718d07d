//! The distance between the cameras, from whichever source can be believed.

use std::ops::RangeInclusive;

use super::CameraInfo;

/// Metres. The range spans less than a factor of 1000, so a value in the wrong unit falls outside it.
const PLAUSIBLE: RangeInclusive<f64> = 0.008..=5.0;

/// The baseline, and what was wrong with the projection matrices if they did not give it cleanly.
#[derive(Debug, Clone, PartialEq)]
pub struct Baseline {
    pub metres: f64,
    pub remark: Option<String>,
}

/// Takes the baseline from the projection matrices, else from TF, else from the parameter, which is zero if unset.
/// As a last resort it mends the matrices' value, where the driver's mistake is a known one.
pub fn find_baseline(
    left: &CameraInfo,
    right: &CameraInfo,
    by_tf: Option<f64>,
    parameter: f64,
) -> Result<Baseline, String> {
    let (left, right) = (left.offset(), right.offset());
    let stated = (right - left).abs();
    if PLAUSIBLE.contains(&stated) {
        let remark = if right == 0.0 {
            Some("the offset P[3] is on the left camera and belongs on the right")
        } else if right < left {
            Some("P[3] of the right camera has the wrong sign; it should be -fx * baseline")
        } else if parameter > 0.0 && (parameter / stated - 1.0).abs() > 0.001 {
            Some("camera.baseline is ignored, since the calibration gives one")
        } else {
            None
        };
        return Ok(Baseline {
            metres: stated,
            remark: remark.map(|why| format!("{why}; the baseline is {stated:.4} m")),
        });
    }
    let (fault, guesses) = if left == 0.0 && right == 0.0 {
        ("the baseline is zero: P[3] is 0 for both cameras".to_owned(), [0.0; 2])
    } else if stated < 1e-3 * right.abs() {
        ("both cameras have the same offset P[3], so they give no baseline".to_owned(), [right.abs(); 2])
    } else {
        let fault = format!("P[3] gives a baseline of {stated:.6} m, which looks like the wrong unit");
        (fault, [stated / 1000.0, stated * 1000.0])
    };
    let (metres, source) = match (by_tf.filter(|metres| PLAUSIBLE.contains(metres)), parameter) {
        (Some(metres), _) => (metres, "from TF"),
        (None, metres) if metres > 0.0 => (metres, "from camera.baseline"),
        _ => match guesses.into_iter().find(|metres| PLAUSIBLE.contains(metres)) {
            Some(metres) => (metres, "as a guess; set camera.baseline if that is wrong"),
            None => {
                return Err(format!(
                    "{fault}; calibrate the cameras as a pair, publish TF between them, or set camera.baseline"
                ));
            }
        },
    };
    Ok(Baseline { metres, remark: Some(format!("{fault}; using {metres:.4} m {source}")) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(left: f64, right: f64, by_tf: Option<f64>, parameter: f64) -> Result<Baseline, String> {
        let info = |offset| CameraInfo::pinhole([640, 480], [400.0, 400.0, 320.0, 240.0], offset);
        find_baseline(&info(left), &info(right), by_tf, parameter)
    }

    #[test]
    fn each_driver_fault_is_mended_and_named() {
        for (left, right, word) in [
            (0.0, 0.12, ""),
            (-0.06, 0.06, ""),
            (0.0, -0.12, "wrong sign"),
            (0.12, 0.12, "same offset"),
            (-0.12, 0.0, "on the left camera"),
            (0.12, 0.0, "on the left camera"),
            (0.0, 120.0, "wrong unit"),
            (0.0, 0.00012, "wrong unit"),
        ] {
            let found = find(left, right, None, 0.0).unwrap();
            assert!((found.metres - 0.12).abs() < 1e-9, "{left} {right}");
            assert!(found.remark.map_or(word.is_empty(), |remark| !word.is_empty() && remark.contains(word)));
        }
    }

    #[test]
    fn matrices_come_before_tf_and_tf_before_the_parameter() {
        let metres = |right, by_tf| find(0.0, right, by_tf, 0.3).unwrap().metres;
        assert_eq!(
            [metres(0.1, Some(0.2)), metres(0.0, Some(0.2)), metres(0.0, None), metres(100.0, None)],
            [0.1, 0.2, 0.3, 0.3]
        );
        assert!(find(0.0, 0.0, Some(0.0), 0.0).unwrap_err().contains("set camera.baseline"));
    }
}
