//! A map that a person looks after.

use std::path::PathBuf;

use rusqlite::Connection;
use rusqlite::types::Value;
use tempfile::TempDir;

use super::aging::visit;
use super::*;
use crate::graph::{Link, LinkKind};
use crate::map::revise::{self, Revision};
use crate::map::site::{self, Spot};
use crate::map::{Summary, import::import_marks};

/// A map file that is opened for each run.
struct Site {
    folder: TempDir,
    rig: Rig,
}

impl Site {
    fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), rig: Rig::new() }
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join("map")
    }

    fn run(&mut self, drive: impl FnOnce(&mut Rig)) {
        self.rig.mapper = open(&self.path(), Mode::Mapping).unwrap();
        drive(&mut self.rig);
        self.rig.finish();
        self.rig.mapper = open(&self.path(), Mode::Localization).unwrap();
    }

    /// Replaces the map with one that lacks those sessions, and gives what was said.
    fn drop_sessions(&mut self, numbers: &[usize]) -> String {
        let draft = revise::draft(&self.path(), &Default::default()).unwrap();
        let (draft, said) = revise::drop_sessions(draft, &Default::default(), numbers).unwrap();
        draft.save_copy(&self.path()).unwrap();
        self.rig.mapper = open(&self.path(), Mode::Localization).unwrap();
        assert_eq!(Summary::read(&self.path()).unwrap().damage, [""; 0]);
        said.concat()
    }

    /// Every row that mapping writes.
    fn rows(&self) -> Vec<Vec<Value>> {
        let file = Connection::open(self.path()).unwrap();
        let tables =
            ["meta", "views", "view_data", "links", "seen", "trails", "loops", "mounts", "records", "failures"];
        let read = |table| {
            let mut all = file.prepare(&format!("SELECT * FROM {table} ORDER BY 1, 2")).unwrap();
            let columns = all.column_count();
            let rows = all.query_map([], |row| (0..columns).map(|column| row.get(column)).collect()).unwrap();
            rows.map(Result::unwrap).collect::<Vec<_>>()
        };
        tables.into_iter().flat_map(read).collect()
    }
}

fn revise(mapper: &mut Mapper, words: &str) -> crate::Result<String> {
    let words: Vec<_> = words.split(' ').collect();
    Revision::parse(words[0], &words[1..])?.apply(mapper)
}

fn in_site(mapper: &Mapper, stop: &Stop) -> Pose {
    let frames = mapper.trajectory(Scope::Map).unwrap();
    let map_from_body = frames.iter().find(|frame| frame.0 == stop.view.stamp).unwrap().1;
    mapper.level_from_map() * map_from_body * crate::geometry::base_from_optical().inverse()
}

/// Names the place where `stop` now seems to be.
fn name(mapper: &mut Mapper, name: &str, stop: &Stop) {
    Revision::Place(name.into(), Spot::under(&in_site(mapper, stop))).apply(mapper).unwrap();
}

fn place(mapper: &Mapper, name: &str) -> Pose {
    site::places(mapper).find(|place| place.0 == name).unwrap().1
}

#[test]
fn dropping_the_last_sessions_gives_back_each_row_also_what_thinning_took() {
    let mut site = Site::new();
    let mut before = Vec::new();
    for (number, fresh) in [(1, 0), (2, 2), (3, 2)] {
        site.run(|rig| {
            rig.mapper.set_mount("", Pose::translation(0.0, 0.0, number as f64));
            visit(rig, number, fresh);
            rig.mapper.set_learned(&[number as u8]).unwrap();
        });
        before.push(site.rows());
    }
    assert!(site.rig.mapper.views().filter(|(view, _)| view.id.session == 1).count() < 8);
    for number in [3, 2] {
        assert!(site.drop_sessions(&[number]).contains("undone"));
        assert!(site.rows() == before[number - 2], "{number}");
    }
}

#[test]
fn a_run_of_many_sessions_is_undone_whole_and_the_log_keeps_three_runs() {
    let mut site = Site::new();
    let mut before = Vec::new();
    for sessions in [1..2, 2..3, 3..4, 4..5, 5..13] {
        site.run(|rig| sessions.for_each(|number| _ = rig.feed(&session(number, 0..8))));
        before.push(site.rows());
    }
    assert!(!site.drop_sessions(&Vec::from_iter(5..13)).contains("cut out") && site.rows() == before[3]);
    assert!(!site.drop_sessions(&[3, 4]).contains("cut out") && site.rows() == before[1]);
    assert!(site.drop_sessions(&[2]).contains("cut out"));
}

#[test]
fn a_session_that_overlaps_another_robots_is_cut_out_and_the_other_is_kept_whole() {
    let (mut site, mut other) = (Site::new(), Drive::new(2));
    other.robot = "other".into();
    let (first, second) = (session(1, 0..20), round(&mut other, 5..15));
    site.run(|rig| _ = rig.feed(&first[..10]).feed(&second).feed(&first[10..]));
    assert!(site.drop_sessions(&[2]).contains("cut out"));
    let (frames, error) = site.rig.error(Scope::Map);
    assert!(frames == 20 && error < 0.03 && site.rig.mapper.counts().components == 1, "{frames}: {error}");
}

#[test]
fn an_older_session_is_cut_out_and_stays_out() {
    let mut site = Site::new();
    let visits = [session(1, 0..20), session(2, 10..40), session(3, 5..50)];
    visits.iter().for_each(|stops| site.run(|rig| _ = rig.feed(stops)));
    name(&mut site.rig.mapper, "far", &visits[1][20]);
    let (far, whole) = (place(&site.rig.mapper, "far"), open(&site.path(), Mode::Localization).unwrap());
    site.drop_sessions(&[2]);
    site.run(|rig| {
        rig.mapper.import(&whole).unwrap();
        rig.mapper.add_view(visits[1][25].view.clone()).unwrap();
    });
    let (counts, (frames, error)) = (site.rig.mapper.counts(), site.rig.error(Scope::Map));
    assert!(site.rig.mapper.views().all(|(view, _)| view.id.session != 2));
    assert!((counts.sessions, counts.components, frames) == (2, 1, 65) && error < 0.15, "{counts:?} {frames} {error}");
    assert!(gap(&place(&site.rig.mapper, "far"), &far) < 0.15);
}

#[test]
fn what_a_person_did_after_a_session_outlasts_its_undoing() {
    let mut site = Site::new();
    let visits = [session(1, 0..10), session(2, 0..20)];
    visits.iter().for_each(|stops| site.run(|rig| _ = rig.feed(stops)));
    revise(&mut site.rig.mapper, "origin 1 2 30").unwrap();
    name(&mut site.rig.mapper, "beyond", &visits[1][13]);
    let beyond = |mapper: &Mapper| in_site(mapper, &visits[0][9]).inv_mul(&place(mapper, "beyond"));
    let before = (beyond(&site.rig.mapper), site.rig.mapper.level_from_map());
    site.drop_sessions(&[2]);
    assert!(gap(&beyond(&site.rig.mapper), &before.0) < 0.005);
    assert!(crate::geometry::difference(&site.rig.mapper.level_from_map(), &before.1).norm() < 1e-9);
}

#[test]
fn a_dropped_link_stays_dropped_when_it_is_matched_again_and_when_a_later_session_is_undone() {
    let mut site = Site::new();
    let visits = [session(1, 0..LAP + 6), session(2, 30..40)];
    let unthinned = Config::default().with("map.thin", false).unwrap();
    site.rig.mapper = Mapper::open(&site.path(), &unthinned, Mode::Mapping, MODEL).unwrap();
    site.rig.feed(&visits[0]).finish();
    site.rig.mapper = Rig::new().mapper;
    site.rig.mapper = Mapper::open(&site.path(), &unthinned, Mode::Mapping, MODEL).unwrap();
    site.rig.feed(&visits[1]).finish();
    let is_loop = |link: &&Link| link.kind == LinkKind::Recognition && link.to.session == 1;
    let link = *site.rig.mapper.links().find(is_loop).unwrap();
    revise(&mut site.rig.mapper, &format!("drop-link 1/{} 1/{}", link.to.index, link.from.index)).unwrap();
    site.rig.mapper = Rig::new().mapper;
    site.drop_sessions(&[2]);
    site.run(|rig| {
        let matches = rig.oracle.query(&visits[0][link.to.index as usize], 6);
        assert!(matches.matches.iter().any(|found| found.view == link.from));
        rig.mapper.add_matches(&matches).unwrap();
    });
    assert!(site.rig.mapper.links().all(|other| (other.from, other.to) != (link.from, link.to)));
    assert!(Summary::read(&site.path()).unwrap().link_list.iter().any(|line| line.status == "dropped"));
}

#[test]
fn a_place_follows_a_loop_closure_thinning_and_a_merge() {
    let (mut rig, stops) = (Rig::new(), session(1, 0..2 * LAP));
    rig.feed(&stops[..LAP - 3]);
    name(&mut rig.mapper, "drifted", &stops[LAP - 10]);
    let drifted = place(&rig.mapper, "drifted");
    rig.feed(&stops[LAP - 3..LAP + 20]);
    name(&mut rig.mapper, "thinned", &stops[LAP + 15]);
    rig.feed(&stops[LAP + 20..]).finish();
    assert!(rig.mapper.view(stops[LAP + 15].view.id).is_none() && gap(&drifted, &place(&rig.mapper, "drifted")) > 0.03);

    let (mut merged, other) = (Rig::new(), session(2, 30..50));
    name(&mut merged.feed(&other).mapper, "thinned", &other[0]);
    merged.mapper.import(&rig.mapper).unwrap();
    other.iter().for_each(|stop| merged.mapper.add_matches(&rig.oracle.query(stop, 3)).unwrap());
    import_marks(merged.finish().mapper.map_mut(), &rig.mapper);
    assert_eq!(site::places(&merged.mapper).count(), 3);
    for (mapper, renamed) in [(&rig.mapper, "thinned"), (&merged.mapper, "thinned (2)")] {
        for (name, stop) in [("drifted", &stops[LAP - 10]), (renamed, &stops[LAP + 15])] {
            assert!(gap(&place(mapper, name), &in_site(mapper, stop)) < 0.005, "{name}");
        }
    }
}

#[test]
fn a_bad_revision_names_its_cause_and_writes_nothing() {
    let mut site = Site::new();
    site.run(|rig| _ = rig.feed(&session(1, 0..6)));
    let before = std::fs::read(site.path()).unwrap();
    for (words, cause) in [
        ("origin 1 2", "X Y DEGREES"),
        ("origin 1 inf 0", "`inf` is not a number"),
        ("place  1 2 3", "name is empty"),
        ("place dock 1500 2000 0", "from the nearest view"),
        ("remove-place dock", "no such place"),
        ("block 0 0 0 5", "no area"),
        ("block 0 0 1 1 0 1 1 0", "crosses itself"),
        ("erase 0 0 1", "an x and a y"),
        ("remove-region 1", "has 0 regions"),
        ("fit 0 0 5 5", "two or more"),
        ("drop-link 1/0 1/1", "not a recognition link"),
        ("drop-link 1/0 7/1", "no such link"),
        ("drop-link 3 4", "such as 2/14"),
        ("paint 1", "expected origin"),
    ] {
        let error = revise(&mut site.rig.mapper, words).unwrap_err().to_string();
        assert!(error.contains(cause), "{words}: {error}");
    }
    assert!(std::fs::read(site.path()).unwrap() == before);
}
