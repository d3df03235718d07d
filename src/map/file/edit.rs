//! Every change that can be made to a map file.

use std::sync::Arc;

use rusqlite::{Connection, Result, params};

use super::blob::{information_bytes, kind_name, pin_bytes, pose_bytes};
use super::table::{self, run};
use super::{Session, history, sessions, undo};
use crate::geometry::Pose;
use crate::graph::Link;
use crate::map::marks::Mark;
use crate::map::view_table::Failures;
use crate::view::{Loop, Trail, View, ViewId};

/// One change. A view's `serial` is its place in the order of arrival.
pub enum Edit {
    View {
        serial: i64,
        view: Arc<View>,
        pose: Pose,
    },
    Images {
        serial: i64,
        pair: [Vec<u8>; 2],
    },
    Move {
        serial: i64,
        view: Arc<View>,
        pose: Pose,
    },
    /// Removes a view and moves its trails to another.
    Remove {
        id: ViewId,
        serial: i64,
        survivor: ViewId,
        survivor_serial: i64,
        survivor_from_view: Pose,
    },
    /// The map has held every view from `first` to the same session's `last`.
    Seen {
        first: ViewId,
        last: u32,
    },
    Link(Box<Link>),
    Unlink(Box<Link>),
    Loop(Loop),
    TakeBack {
        from: ViewId,
        to: ViewId,
    },
    /// `session` recorded the frames. A repeat is ignored.
    Trail {
        session: u64,
        serial: i64,
        trail: Trail,
    },
    /// Drops the oldest frames past this number.
    LimitFrames(u32),
    /// Gives the pages of removed views back to the file system. In a file that version 1 made, they are only reused.
    Shrink,
    Failures {
        serial: i64,
        failures: Failures,
    },
    /// Replaces a view's bytes.
    Rewrite {
        serial: i64,
        view: Arc<View>,
    },
    Level(Pose),
    /// A view of the main component.
    Main {
        serial: i64,
    },
    Mount {
        robot: String,
        base_from_body: Pose,
    },
    /// Adds or replaces a blob that only its writer understands.
    Record {
        name: &'static str,
        key: i64,
        data: Vec<u8>,
    },
    /// Deletes a record.
    Forget {
        name: &'static str,
        key: i64,
    },
    /// Lists a session, unless it is listed.
    Session(Session),
    /// Lists a session as dropped, and deletes all of it but its views.
    DropSession(Session),
    /// Begins a step of the undo log. `opens_run` for the first since the map was opened.
    BeginStep {
        opens_run: bool,
    },
    /// Takes back all that mapping has changed since this step began.
    Undo {
        step: i64,
    },
    ClearUndo,
    Mark(Mark),
    Unmark {
        number: u32,
    },
}

impl Edit {
    /// Roughly the memory that it holds while it is queued.
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::View { view, .. } | Self::Rewrite { view, .. } => {
                    view.features.descriptors.len() + view.depth.len()
                }
                Self::Images { pair, .. } => pair[0].len() + pair[1].len(),
                Self::Link(_) | Self::Unlink(_) => size_of::<Link>(),
                Self::Trail { trail, .. } => size_of_val(&trail.poses[..]),
                Self::Record { data, .. } => data.len(),
                _ => 0,
            }
    }

    pub(super) fn apply(&self, file: &Connection) -> Result<()> {
        match self {
            Self::View { serial, view, pose } => {
                put_pose(file, *serial, view, pose)?;
                table::VIEW_DATA.put(file, params![serial, view.to_bytes()])
            }
            Self::Images { serial, pair: [left, right] } => table::IMAGES.put(file, params![serial, left, right]),
            Self::Move { serial, view, pose } => put_pose(file, *serial, view, pose),
            Self::Remove { serial, survivor, survivor_serial, survivor_from_view, .. } => {
                history::move_trails(file, *serial, *survivor, *survivor_serial, survivor_from_view)?;
                let delete = |table| run(file, &format!("DELETE FROM {table} WHERE serial = ?"), params![serial]);
                ["views", "view_data", "images", "failures"].into_iter().try_for_each(delete)
            }
            Self::Seen { first, last } => {
                let range = params![first.session as i64, first.index, last];
                run(file, "DELETE FROM seen WHERE session = ? AND first BETWEEN ? AND ?", range)?;
                table::SEEN.put(file, range)
            }
            Self::Link(link) => {
                let ((a, b), (c, d)) = (columns(link.from), columns(link.to));
                let (pose, information) = (pose_bytes(&link.pose), information_bytes(&link.information));
                let row = params![a, b, c, d, kind_name(link.kind), link.inliers, link.tentative, pose, information];
                table::LINKS.put(file, row)
            }
            Self::Unlink(link) => {
                let ((a, b), (c, d)) = (columns(link.from), columns(link.to));
                let sql = format!("DELETE FROM links WHERE {ENDS} AND kind = ?");
                run(file, &sql, params![a, b, c, d, kind_name(link.kind)])
            }
            Self::Loop(Loop { from, to, stamp_from, stamp_to, inliers, from_from_to }) => {
                let ((a, b), (c, d)) = (columns(*from), columns(*to));
                table::LOOPS.offer(file, params![a, b, c, d, stamp_from, stamp_to, inliers, pose_bytes(from_from_to)])
            }
            Self::TakeBack { from, to } => {
                let ((a, b), (c, d)) = (columns(*from), columns(*to));
                run(file, &format!("DELETE FROM loops WHERE {ENDS}"), params![a, b, c, d])
            }
            Self::Trail { session, serial, trail } => history::add_trail(file, *session, *serial, trail),
            Self::LimitFrames(limit) => history::limit_frames(file, (*limit).into()),
            Self::Shrink => file.pragma_query(None, "incremental_vacuum", |_| Ok(())),
            Self::Failures { serial, failures: Failures { contradicted, unmatched } } => {
                table::FAILURES.put(file, params![serial, contradicted, unmatched])
            }
            Self::Rewrite { serial, view } => table::VIEW_DATA.put(file, params![serial, view.to_bytes()]),
            Self::Level(pose) => table::META.put(file, params!["level", pose_bytes(pose)]),
            Self::Main { serial } => table::META.put(file, params!["main", serial]),
            Self::Mount { robot, base_from_body } => {
                table::MOUNTS.put(file, params![robot, pose_bytes(base_from_body)])
            }
            Self::Record { name, key, data } => table::RECORDS.put(file, params![name, key, data]),
            Self::Forget { name, key } => {
                run(file, "DELETE FROM records WHERE name = ? AND key = ?", params![name, key])
            }
            Self::Session(session) => sessions::add(file, session),
            Self::DropSession(session) => sessions::drop_session(file, session),
            Self::BeginStep { opens_run } => undo::begin_step(file, *opens_run),
            Self::Undo { step } => undo::take_back(file, *step),
            Self::ClearUndo => undo::clear(file),
            Self::Mark(Mark { number, kind, name, pins }) => {
                table::MARKS.put(file, params![number, kind.name(), name, pin_bytes(pins)])
            }
            Self::Unmark { number } => run(file, "DELETE FROM marks WHERE number = ?", [number]),
        }
    }
}

fn put_pose(file: &Connection, serial: i64, view: &View, pose: &Pose) -> Result<()> {
    let (session, number) = columns(view.id);
    table::VIEWS.put(file, params![serial, session, number, view.stamp, view.robot, pose_bytes(pose)])
}

const ENDS: &str = "from_session = ? AND from_number = ? AND to_session = ? AND to_number = ?";

fn columns(id: ViewId) -> (i64, u32) {
    (id.session as i64, id.index)
}
