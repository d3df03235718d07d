//! The services for places, edits and floors.

use r2r::geometry_msgs::msg::PoseStamped;
use r2r::viewmap::srv::{EditMap, GetPlace, LoadMap};

use super::GraphOptimizer;
use super::starts::{Recall, read_given};
use crate::error::{Error, Result};
use crate::localize::State;
use crate::map::revise::Revision;
use crate::map::site::{self, Spot, Whereabouts};
use crate::pipeline::{Backend, Start};
use crate::ros::convert::{header, write_pose};
use crate::ros::reply::reply;
use crate::ros::runtime::Host;

pub fn serve(host: &mut Host<GraphOptimizer>) -> Result<()> {
    host.serve::<GetPlace::Service>("get_place", |node, ask| get_place(node, &ask.name))?;
    host.serve::<EditMap::Service>("edit_map", |node, ask| reply!(EditMap::Response, edit(node, ask)))?;
    host.serve::<LoadMap::Service>("load_map_at", |node, ask| reply!(LoadMap::Response, load_at(node, &ask)))
}

/// The names come also with a failure.
fn get_place(node: &GraphOptimizer, name: &str) -> GetPlace::Response {
    let found = site::place(node.backend.map(), name).map(|pose| {
        let spot = Spot::under(&pose);
        // Stamped 0, which asks for the latest transform.
        let pose = PoseStamped {
            header: header(0, &node.config.node.map_frame),
            pose: write_pose(&spot.pose(pose.translation.z)),
        };
        (format!("x, y and degrees are {:?}", spot.numbers()), GetPlace::Response { pose, ..Default::default() })
    });
    let names = site::places(node.backend.map()).map(|(name, _)| name.replace('\0', "")).collect();
    GetPlace::Response { names, ..reply!(GetPlace::Response, found, with fields) }
}

fn edit(node: &mut GraphOptimizer, EditMap::Request { edit, arguments }: EditMap::Request) -> Result<String> {
    let option = edit.trim().trim_start_matches('-').replace('_', "-");
    let revision = match (option.as_str(), &arguments[..]) {
        ("place", [name]) => Revision::Place(site::parse_name(&option, name)?, here(node)?),
        ("origin", []) => Revision::Origin(here(node)?),
        ("drop-session", _) => {
            return Err(Error::input(option, "needs the map closed: use `viewmap edit`, then load_map"));
        }
        ("drop-link", _) if !node.backend.is_mapping() => {
            return Err(Error::input(option, "moves views, so it needs mapping mode or `viewmap edit`"));
        }
        _ => Revision::parse(&option, &arguments)?,
    };
    let outcome = revision.apply(node.backend.mapper());
    node.publish_changes();
    outcome
}

/// Where the lone robot stands.
fn here(node: &GraphOptimizer) -> Result<Spot> {
    let sighting = node.live.sightings().remove("").filter(|sighting| sighting.state == State::Localized);
    let pose = sighting.and_then(|sighting| sighting.site_from_base);
    pose.map(|pose| Spot::under(&pose))
        .ok_or_else(|| Error::input("the robot", "is not localized, so give X Y DEGREES"))
}

/// On an error the map that is open stays so.
fn load_at(node: &mut GraphOptimizer, ask: &LoadMap::Request) -> Result<String> {
    let locate = |backend: &Backend| match ask.place.trim() {
        "" => read_given(&ask.pose),
        name => Start::locate(backend, &Whereabouts::Place(name.to_owned())),
    };
    let opened = node.open_other(&ask.path)?;
    let site_from_base = locate(opened.as_ref().unwrap_or(&node.backend))?;
    if let Some(backend) = opened {
        node.replace(backend, &ask.path, Recall::Nothing);
    }
    node.give_pose(site_from_base);
    Ok(format!("opened {}, with the robot at {:?}", ask.path, Spot::under(&site_from_base.pose).numbers()))
}
