//! Recordings that are ROS 2 or ROS 1 bags.

mod chunked;
mod mcap;
mod messages;
mod playback;
mod ros1;
mod sqlite;
mod storage;
#[cfg(test)]
mod tests;
mod topics;
mod viewer;

use std::path::PathBuf;

pub use storage::files;

use self::messages::Role;
use self::playback::Playback;
use self::topics::Inventory;
use super::recording::{Request, Source};
use super::stream::{Assembler, Channel, Message};
use crate::camera::{Chain, KittiPair};
use crate::error::{Error, Result};

/// The topics are chosen by the first of `files` that has a camera.
pub(super) fn open(files: Vec<PathBuf>, mut request: Request) -> Result<Source> {
    let given = &request.options.calib;
    let chain = (!given.is_empty()).then(|| Chain::read(given, KittiPair::Grey)).transpose()?;
    let (mut inventory, mut surveyed) = (Inventory::default(), 0);
    let (selection, mut storage) = loop {
        let storage = storage::open(&files[surveyed])?;
        inventory.add(storage.topics());
        surveyed += 1;
        match topics::select(&inventory, &request, chain.as_ref()) {
            Ok(selection) => break (selection, storage),
            Err(cause) if surveyed == files.len() => return Err(Error::file(request.path, cause)),
            Err(_) => {}
        }
    };
    if let Some(missing) = storage::missing_parts(request.path, &files) {
        tracing::warn!("{}: {missing}; the rest is used", request.path.display());
    }
    let used = selection.roles.iter().filter(|(_, role)| !matches!(role, Role::Info(_) | Role::Tf { .. }));
    tracing::info!("reading {}", used.map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", "));
    selection.notes.iter().for_each(|note| tracing::info!("{note}"));
    let length = (surveyed == files.len()).then(|| inventory.count(&selection.cameras[0].images[0]) as usize);
    request.parameters.offer_depth_unit(viewer::depth_unit(&mut *storage, &selection.cameras[0].images[1]));
    let mut assembler = Assembler::new(request.parameters, chain);
    viewer::mounts(&mut *storage).into_iter().for_each(|mount| assembler.push(mount));
    for (index, topics) in selection.cameras.into_iter().enumerate() {
        assembler.add_camera(index, topics)?;
    }
    let mut playback = Playback::new(files, selection.roles, surveyed - 1, storage);
    read_calibration_first(&mut playback, &mut assembler);
    Ok(Source { messages: Box::new(playback), assembler, length, stamps: Vec::new() })
}

/// A camera_info or static transform that was recorded late, or once, also serves the images before it.
fn read_calibration_first(playback: &mut Playback, assembler: &mut Assembler) {
    let channel = |role| if let Role::Info(channel) = role { Some(channel) } else { None };
    let mut missing: Vec<Channel> = playback.roles().filter_map(channel).collect();
    let mut lacks_tf = playback.roles().any(|role| role == Role::Tf { is_static: true });
    playback.restart(|role| matches!(role, Role::Info(_) | Role::Tf { is_static: true }));
    while (lacks_tf || !missing.is_empty())
        && let Some(messages) = playback.next()
    {
        for message in messages.into_iter().flatten() {
            match &message {
                Message::Info(channel, _) if !missing.contains(channel) => continue,
                Message::Info(channel, _) => missing.retain(|other| other != channel),
                _ => lacks_tf = false,
            }
            assembler.push(message);
        }
    }
    playback.restart(|_| true);
}
