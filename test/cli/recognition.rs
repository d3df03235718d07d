//! `viewmap train`, and the use of what it makes.

use std::path::Path;

use crate::support::{Outcome, viewmap, world};

/// A folder with some images of the built-in world.
fn photos(folder: &Path) -> std::path::PathBuf {
    let photos = folder.join("photos");
    std::fs::create_dir(&photos).unwrap();
    for name in ["000000.png", "000080.png", "000160.png"] {
        std::fs::copy(world().join("image_0").join(name), photos.join(name)).unwrap();
    }
    photos
}

#[test]
fn a_trained_model_is_repeatable_and_closes_the_loop() {
    let folder = tempfile::tempdir().unwrap();
    let (photos, out) = (photos(folder.path()), folder.path().join("out"));
    std::fs::write(photos.join("broken.png"), "no image").unwrap();
    let [first, second] = ["first", "second"].map(|name| {
        let model = folder.path().join(name);
        let text = viewmap!["train", photos, "--out", model].succeeds();
        assert!(text.contains("broken.png") && text.contains("3 photographs"), "{text}");
        model
    });
    assert!(std::fs::read(&first).unwrap() == std::fs::read(second).unwrap());

    let setting = format!("features.model={}", first.display());
    viewmap!["run", world(), "--out", out, "--set", setting].succeeds();
    assert!(crate::support::read_json(out.join("summary.json"))["loops"].as_u64().unwrap() > 0);
    viewmap!["run", world(), "--out", out, "--set", setting, "--set", "features.descriptor=sift"]
        .refuses(&["first", "features.descriptor=binary"]);
}

#[test]
fn unusable_photographs_and_models_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (blank, model) = (folder.path().join("blank.pgm"), folder.path().join("model"));
    viewmap!["train", folder.path().join("nowhere"), "--out", model].refuses(&["nowhere"]);
    std::fs::write(&blank, [b"P5 100 100 255\n".as_slice(), &[128; 10_000]].concat()).unwrap();
    for kind in ["binary", "signature", "sift"] {
        let setting = format!("features.descriptor={kind}");
        viewmap!["train", folder.path(), "--out", model, "--set", setting].refuses(&["too little detail"]);
    }
    assert!(!model.exists());
    viewmap!["train", folder.path(), "--out", model.join("below")].refuses(&["below"]);
    let setting = format!("features.model={}", blank.display());
    viewmap!["run", world(), "--out", folder.path().join("out"), "--set", setting]
        .refuses(&["blank.pgm", "not a model"]);
}
