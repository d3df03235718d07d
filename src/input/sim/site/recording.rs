//! A scenario as files: each drive's bag and truth, and the building's boxes.

use std::path::Path;

use serde_json::json;

use super::super::dataset::{tum, write};
use super::bag::Bag;
use super::robot::Truth;
use super::scenario::name;
use super::solid::Solid;
use super::{Drive, Scenario};
use crate::error::{Error, Result};
use crate::text::format_stamp;

/// Only a simulated scenario has this file.
const MARK: &str = "scenario.json";

/// Gives the number of frames. An earlier scenario in `out` is replaced, and a real recording never is.
pub fn record(scenario: &Scenario, out: &Path) -> Result<usize> {
    let drives = [(&scenario.survey, out.join("survey")), (&scenario.visit, out.join("visit"))];
    if !out.join(MARK).exists() && drives.iter().any(|(_, stem)| stem.with_extension("mcap").exists()) {
        return Err(Error::file(out, "already holds a recording that was not simulated; choose another folder"));
    }
    std::fs::create_dir_all(out).map_err(|error| Error::file(out, error))?;
    let description = json!({
        "summary": scenario.to_string(),
        "building": name(scenario.layout),
        "trouble": name(scenario.trouble),
        "flaws": scenario.survey.flaws,
        "solids": scenario.survey.building.solids.iter().map(describe).collect::<Vec<_>>(),
    });
    write(&out.join(MARK), description.to_string().into())?;
    drives.iter().map(|(drive, stem)| record_drive(drive, stem)).sum()
}

fn describe(solid: &Solid) -> serde_json::Value {
    let pose = solid.world_from_centre;
    json!({
        "name": solid.name,
        "centre": pose.translation.vector.as_slice(),
        "quaternion": pose.rotation.coords.as_slice(),
        "size": solid.size.as_slice(),
    })
}

fn record_drive(drive: &Drive, stem: &Path) -> Result<usize> {
    let mut bag = Bag::create(&stem.with_extension("mcap"))?;
    let mut poses = String::new();
    let mut facts = "stamp,camera_sound,wheels_sound,carried,unique,moving\n".to_owned();
    for (frame, truth) in drive.frames() {
        bag.write(&frame)?;
        let Truth { world_from_camera, is_camera_sound, are_wheels_sound, is_carried, unique, moving } = truth;
        let [camera, wheels, carried] = [is_camera_sound, are_wheels_sound, is_carried].map(u8::from);
        poses += &tum((frame.stamp, world_from_camera));
        facts += &format!("{},{camera},{wheels},{carried},{unique:.3},{moving:.3}\n", format_stamp(frame.stamp));
    }
    bag.finish()?;
    let count = poses.lines().count();
    write(&stem.with_extension("tum"), poses.into())?;
    write(&stem.with_extension("csv"), facts.into())?;
    Ok(count)
}
