//! A building, a rig, a drive that maps, a drive that localizes and a trouble, all drawn from one seed.

use std::ops::Range;
use std::sync::Arc;

use clap::ValueEnum;
use fastrand::Rng;

use super::super::VISIT_PERIOD;
use super::flaws::{Flaws, Intrinsic};
use super::{Drive, Layout, Rig, Trouble, between, generator};
use crate::error::{Error, Result};

/// The share of scenarios with no trouble, beside those that draw none among all, and of troubles that befall the survey.
const TROUBLE_FREE: f64 = 0.2;
const ON_SURVEY: f64 = 0.7;
/// Draws of a layout and a trouble after which the user's choices are taken to allow none.
const MAX_DRAWS: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Camera {
    Pair,
    Depth,
}

/// The sensors beside the camera.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Aids {
    None,
    Imu,
    Wheels,
    Both,
}

/// What is not left to the seed.
#[derive(Debug, Clone, Default, clap::Args)]
#[group(requires = "scenario")]
pub struct Choices {
    /// The scenario's kind of building
    #[arg(long)]
    pub building: Option<Layout>,
    /// The scenario's camera
    #[arg(long)]
    pub camera: Option<Camera>,
    /// The scenario's other sensors
    #[arg(long)]
    pub aids: Option<Aids>,
    /// What goes wrong in the scenario
    #[arg(long)]
    pub trouble: Option<Trouble>,
    /// The width of the scenario's images [default: 320]
    #[arg(long, value_name = "PIXELS", value_parser = clap::value_parser!(u16).range(160..=1920))]
    pub width: Option<u16>,
    /// State these parts of the scenario's calibration wrongly, each by an ordinary amount
    #[arg(long, value_name = "PARTS", value_delimiter = ',')]
    pub spoil: Vec<Intrinsic>,
}

pub struct Scenario {
    pub layout: Layout,
    pub trouble: Trouble,
    /// It passes the whole building.
    pub survey: Drive,
    /// A later drive, which wakes anywhere on the survey's way.
    pub visit: Drive,
    /// The name of the drive that the trouble befalls, and its seconds.
    troubled: (&'static str, Range<f64>),
}

impl Scenario {
    pub fn draw(seed: u64, choices: &Choices) -> Result<Self> {
        let mut random = generator(seed);
        let [mut for_kinds, mut for_building, mut for_survey, mut for_visit] = [(); 4].map(|()| random.fork());
        let Some((layout, trouble, rig)) = (0..MAX_DRAWS).find_map(|_| choices.complete(&mut for_kinds)) else {
            let cause = "the rig does not suit: a lift and imu-turned need an IMU, the wheels' troubles need wheels, \
                door and crowd need both, and late-right and swapped need a pair";
            return Err(Error::input("--camera and --aids", cause));
        };
        let building = Arc::new(layout.build(for_building.u64(..)));
        let is_on_survey = choices.trouble.is_some() || random.f64() < ON_SURVEY;
        let troubles = if is_on_survey { [trouble, Trouble::None] } else { [Trouble::None, trouble] };
        let walk = building.roadmap.survey(between(&mut for_survey, 5.0, 11.0), &mut for_survey);
        let (mut survey, on_survey) = troubles[0].befall(&building, &walk, rig, &mut for_survey);
        let walk = building.roadmap.visit(between(&mut for_visit, 9.0, 13.0), &mut for_visit);
        let (mut visit, on_visit) = troubles[1].befall(&building, &walk, rig, &mut for_visit);
        survey.flaws = Flaws::draw(&choices.spoil, &mut for_kinds);
        visit.flaws = survey.flaws;
        visit.start += VISIT_PERIOD;
        let troubled = if is_on_survey { ("survey", on_survey) } else { ("visit", on_visit) };
        Ok(Self { layout, trouble, survey, visit, troubled })
    }
}

impl Choices {
    /// None if no rig that these allow suits what was drawn.
    fn complete(&self, random: &mut Rng) -> Option<(Layout, Trouble, Rig)> {
        let layout = self.building.unwrap_or(*random.choice(&Layout::DRAWN)?);
        let any = *random.choice(Trouble::value_variants())?;
        let trouble = self.trouble.unwrap_or(if random.f64() < TROUBLE_FREE { Trouble::None } else { any });
        let mounted = Rig {
            width: self.width.map_or(Rig::default().width, usize::from),
            height: between(random, 0.5, 1.0),
            pitch: between(random, 0.0, 0.14),
            ..Rig::default()
        };
        let mut rigs = Vec::new();
        for camera in self.camera.map_or(vec![Camera::Pair, Camera::Depth], |camera| vec![camera]) {
            rigs.extend(self.aids.map_or(Aids::value_variants().to_vec(), |aids| vec![aids]).into_iter().map(|aids| {
                Rig {
                    has_depth: camera == Camera::Depth,
                    has_imu: matches!(aids, Aids::Imu | Aids::Both),
                    has_wheels: matches!(aids, Aids::Wheels | Aids::Both),
                    ..mounted
                }
            }));
        }
        // Only a sound IMU tells a lift that moves from one that stands.
        let feels_lift = |rig: &Rig| rig.has_imu && trouble != Trouble::ImuTurned;
        rigs.retain(|rig| trouble.suits(rig) && (layout != Layout::Floors || feels_lift(rig)));
        Some((layout, trouble, random.choice(rigs)?))
    }
}

/// As the command line spells it.
pub(super) fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

impl std::fmt::Display for Scenario {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}, {}, ", name(self.layout), self.survey.rig)?;
        match (self.trouble, &self.troubled) {
            (Trouble::None, _) => formatter.write_str("no trouble"),
            (trouble, (drive, span)) => {
                write!(formatter, "{} at {:.1}-{:.1} s of the {drive}", name(trouble), span.start, span.end)
            }
        }
    }
}
