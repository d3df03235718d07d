//! Parameters as people type them.

use super::Config;

fn from_text(text: &str) -> Result<Config, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Config::from_file(&file).map_err(|error| error.to_string())
}

#[test]
fn every_spelling_gives_the_same_configuration() {
    let mut expected = Config::default();
    expected.set("view.distance", "1").unwrap();
    expected.set("odometry.detector", "star").unwrap();
    assert_eq!(expected.view.distance, 1.0);
    for text in [
        "view: {distance: 1}\nodometry: {detector: star}\nmap:\n",
        "\u{feff}View.Distance: '1.0'\r\n\r\nodometry.detector: STAR\r\n",
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    view.distance: 1.0\n    odometry: {detector: star}\n",
        "robot:\n  stereo_odometry:\n    ros__parameters: {view.distance: 1, odometry.detector: star}\namcl:\n  ros__parameters: {a: 1}\n",
    ] {
        assert_eq!(from_text(text).as_ref(), Ok(&expected), "{text}");
    }
}

#[test]
fn mistakes_are_named() {
    for (text, words) in [
        ("odometry: {windw: 4}", "the nearest is odometry.window"),
        ("keep_images: true", "the nearest is view.keep_images"),
        ("odometry: {window: 4.5}", "expected a whole number"),
        ("odometry: {window: 400}", "outside 2 to 30"),
        ("view: {distance: '0,5'}", "expected a number"),
        ("view: {distance: .nan}", "expected a number"),
        ("odometry: {detector: harris}", "expected `fast` or `star`"),
        ("just words", "name: value"),
    ] {
        let message = from_text(text).unwrap_err();
        assert!(message.contains(words), "{text}: {message}");
    }
}
