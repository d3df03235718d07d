//! The YAML of ROS's `camera_calibration`, and a `CameraInfo` message as `ros2 topic echo` prints it.

use super::{CameraInfo, Content, Fields, Parsed};

pub(super) fn parse(fields: &Fields) -> Parsed<Content> {
    let [width, height] =
        fields.size(fields.either(&["image_width", "width"]), fields.either(&["image_height", "height"]))?;
    let camera = CameraInfo {
        width,
        height,
        distortion_model: fields.text("distortion_model").into(),
        d: fields.numbers(fields.either(&["distortion_coefficients", "D"]))?,
        k: fields.array(fields.either(&["camera_matrix", "K"]))?,
        r: fields.array(fields.either(&["rectification_matrix", "R"]))?,
        p: fields.array(fields.either(&["projection_matrix", "P"]))?,
        binning: fields.size("binning_x", "binning_y")?,
        roi: match fields.section("roi") {
            Some(roi) => {
                let ([x, y], [width, height]) = (roi.size("x_offset", "y_offset")?, roi.size("width", "height")?);
                [x, y, width, height]
            }
            None => [0; 4],
        },
        frame_id: String::new(),
    };
    Ok(Content { cameras: vec![camera], ..Content::default() })
}
