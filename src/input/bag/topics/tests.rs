//! The topics of real drivers.

use super::*;
use crate::cursor::Wire;
use crate::input::InputOptions;
use crate::input::bag::messages::ImuPart;
use crate::input::bag::storage::Topic;

/// In `names`, `*` stands for left and right, and `#` for 1 and 2. A name's words give its type.
fn select_with(names: &str, options: InputOptions, is_single: bool) -> Result<Selection, String> {
    let kinds = [
        ("info", INFO),
        ("compressed", COMPRESSED),
        ("zstd", COMPRESSED),
        ("/tf", TF[0]),
        ("_path", "nav_msgs/Path"),
        ("odom", ODOMETRY),
        ("imu", IMU),
        ("sample", IMU),
    ];
    let topic = |name: String| {
        let kind = kinds.iter().find(|(word, _)| name.contains(word)).map_or(IMAGE, |(_, kind)| kind);
        Topic { id: 0, kind: kind.into(), name, wire: Wire::Cdr, messages: 5 }
    };
    let sides = |name: &str| [("left", "1"), ("right", "2")].map(|(a, b)| name.replace('*', a).replace('#', b));
    let mut inventory = Inventory::default();
    inventory.add(&names.split(' ').flat_map(sides).map(topic).collect::<Vec<_>>());
    select(&inventory, &Request { path: "bag".as_ref(), options, parameters: Default::default(), is_single }, None)
}

fn found(names: &str) -> Selection {
    select_with(names, InputOptions::default(), false).unwrap()
}

fn images(selection: &Selection) -> Vec<String> {
    selection.cameras.iter().map(|camera| camera.images.join(" ")).collect()
}

#[test]
fn the_pairs_of_common_drivers_are_found() {
    for (names, right, info) in [
        (
            "/c/infra#/image_rect_raw /c/infra#/camera_info /c/color/image_raw /c/depth/image_rect_raw /tf",
            "/c/infra2/image_rect_raw",
            "/c/infra2/camera_info",
        ),
        (
            "/s/*/image_raw /s/*/image_rect/compressed /s/*/image_rect /s/*/image_rect/zstd /s/*/camera_info",
            "/s/right/image_rect",
            "/s/right/camera_info",
        ),
        (
            "/zed/*/gray/rect/image /zed/*/gray/rect/camera_info /zed/*/camera_info",
            "/zed/right/gray/rect/image",
            "/zed/right/gray/rect/camera_info",
        ),
        (
            "/zed/*/image_rect_color /zed/*/camera_info /zed/*_raw_gray/image_raw_gray /zed/*_raw_gray/camera_info \
             /zed/depth/depth_registered /zed/rgb/image_rect_color /tf",
            "/zed/right/image_rect_color",
            "/zed/right/camera_info",
        ),
        ("/*_image/compressed /*_info", "/right_image/compressed", "/right_info"),
        ("/camera/image_* /camera/camera_info_*", "/camera/image_right", "/camera/camera_info_right"),
        (
            "/device_0/sensor_0/Infrared_#/image/data /device_0/sensor_0/Infrared_#/info/camera_info",
            "/device_0/sensor_0/Infrared_2/image/data",
            "/device_0/sensor_0/Infrared_2/info/camera_info",
        ),
    ] {
        let [camera] = &found(names).cameras[..] else { panic!("{names}") };
        assert_eq!([&camera.images[1], &camera.infos[1]], [right, info]);
    }
}

#[test]
fn the_depth_cameras_of_common_drivers_are_found() {
    for (names, expected, infos) in [
        (
            "/c/color/image_raw /c/color/camera_info /c/depth/image_rect_raw /c/depth/camera_info \
             /c/aligned_depth_to_color/image_raw /c/aligned_depth_to_color/camera_info /c/infra1/image_rect_raw",
            "/c/color/image_raw /c/aligned_depth_to_color/image_raw",
            ["/c/color/camera_info", "/c/aligned_depth_to_color/camera_info"],
        ),
        (
            "/camera/rgb/image_color /camera/rgb/camera_info /camera/depth/image/compressedDepth /camera/depth/camera_info",
            "/camera/rgb/image_color /camera/depth/image/compressedDepth",
            ["/camera/rgb/camera_info", "/camera/depth/camera_info"],
        ),
        (
            "/depth_camera/image /depth_camera/depth_image /depth_camera/camera_info",
            "/depth_camera/image /depth_camera/depth_image",
            ["/depth_camera/camera_info", ""],
        ),
        (
            "/oak/rgb/image_raw /oak/rgb/camera_info /oak/stereo/image_raw /oak/stereo/camera_info",
            "/oak/rgb/image_raw /oak/stereo/image_raw",
            ["/oak/rgb/camera_info", "/oak/stereo/camera_info"],
        ),
    ] {
        let selection = found(names);
        assert_eq!(images(&selection), [expected]);
        assert_eq!(
            (selection.cameras[0].kind, &selection.cameras[0].infos),
            (CameraKind::Depth, &infos.map(String::from))
        );
    }
}

#[test]
fn depth_is_not_taken_from_the_transport_for_pictures() {
    let names = "/c/rgb/image/compressed /c/rgb/camera_info /c/depth/image/compressed /c/depth/image/compressedDepth";
    for (named, expected) in
        [(None, "compressedDepth"), (Some(""), "compressedDepth"), (Some("/compressed"), "compressed")]
    {
        let depth_topic = named.map(|transport| format!("/c/depth/image{transport}"));
        let selection = select_with(names, InputOptions { depth_topic, ..Default::default() }, false).unwrap();
        assert_eq!(selection.cameras[0].images[1], format!("/c/depth/image/{expected}"));
    }
}

#[test]
fn several_cameras_need_tf_or_a_choice() {
    let names = "/back/*/image /back/*/camera_info /nose/*/image /nose/*/camera_info /top/rgb/image /top/rgb/camera_info /top/depth/image";
    let [back, nose, top] =
        ["/back/left/image /back/right/image", "/nose/left/image /nose/right/image", "/top/rgb/image /top/depth/image"];
    assert_eq!(images(&found(&format!("{names} /tf_static"))), [nose, top, back]);
    let error = select_with(names, InputOptions::default(), false).err().unwrap();
    assert!(error.contains("several cameras") && error.contains("/back/left/image ("), "{error}");
    let chosen = |options| images(&select_with(names, options, false).unwrap());
    assert_eq!(chosen(InputOptions { left_topic: Some("back/left/image".into()), ..Default::default() }), [back]);
    assert_eq!(chosen(InputOptions { depth_topic: Some("/top/depth/image".into()), ..Default::default() }), [top]);
    let cameras = vec!["/top/depth/image".into(), "/back/left/image,/back/right/image".into()];
    assert_eq!(chosen(InputOptions { cameras, ..Default::default() }), [top, back]);
}

#[test]
fn a_missing_camera_info_is_named() {
    let single = select_with("/cam/image /cam/camera_info", InputOptions::default(), true).unwrap();
    assert_eq!(single.cameras[0].infos[0], "/cam/camera_info");
    let error = select_with("/s/*/image /s/left/camera_info", InputOptions::default(), false).err().unwrap();
    assert!(error.contains("no camera_info for /s/right/image"), "{error}");
}

#[test]
fn the_cameras_own_imu_and_real_wheels_are_chosen() {
    let motion = |names: &str| {
        let roles = found(&format!("/c/*/image /c/*/camera_info /tf {names}")).roles.into_iter();
        roles.filter(|(_, role)| matches!(role, Role::Imu(_) | Role::Odometry)).collect::<Vec<_>>()
    };
    let [both, gyroscope, accelerometer] = [ImuPart::Both, ImuPart::Gyroscope, ImuPart::Accelerometer].map(Role::Imu);
    assert_eq!(motion("/imu/data /c/imu /c/gyro/sample /c/accel/sample"), [("/c/imu".into(), both)]);
    assert_eq!(
        motion("/c/gyro/sample /c/accel/sample"),
        [("/c/accel/sample".into(), accelerometer), ("/c/gyro/sample".into(), gyroscope)]
    );
    assert_eq!(motion("/c/gyro_accel/sample /c/gyro/sample /c/accel/sample"), [("/c/gyro_accel/sample".into(), both)]);
    assert_eq!(motion("/odom /wheel/odom"), [("/wheel/odom".into(), Role::Odometry)]);
    assert_eq!(motion("/odom /zed/zed_node/odom"), [("/odom".into(), Role::Odometry)]);
    assert_eq!(motion("/odom /odom_path /ground_truth/odom"), []);
}
