//! A revision from an option of `viewmap edit` and its values. The service `edit_map` takes the same words.

use nalgebra::Point2;

use super::Revision;
use crate::error::{Error, Result};
use crate::map::marks::MarkKind;
use crate::map::site::{Region, Spot, parse_name, parse_numbers};
use crate::text::excerpt;

/// Of a region, and points of a fit.
const MAX_CORNERS: usize = 256;
/// Square metres below which a region is a line or a point.
const LEAST_AREA: f64 = 1e-4;
/// In one range.
const MAX_SESSIONS: usize = 1_000_000;

impl Revision {
    /// `option` is without its dashes.
    pub fn parse(option: &str, values: &[impl AsRef<str>]) -> Result<Self> {
        let expected = |what: &str| Error::input(option, format!("expected {what}, found {} values", values.len()));
        let spot = |words: &[_]| parse_numbers(option, words).map(|numbers| numbers.try_into().map(Spot::new).ok());
        match (option, values) {
            ("origin", _) => spot(values)?.map(Self::Origin).ok_or_else(|| expected("X Y DEGREES")),
            ("place", [name, numbers @ ..]) => {
                let spot = spot(numbers)?.ok_or_else(|| expected("NAME X Y DEGREES"))?;
                Ok(Self::Place(parse_name(option, name.as_ref())?, spot))
            }
            ("fit", _) => match points(option, values)?.as_chunks() {
                (pairs @ [_, _, ..], []) => Ok(Self::Fit(pairs.to_vec())),
                _ => Err(expected("X Y PLAN_X PLAN_Y for each of two or more points")),
            },
            ("erase", _) => region(option, MarkKind::Erased, points(option, values)?),
            ("block", _) => region(option, MarkKind::Blocked, points(option, values)?),
            ("remove-place", [name]) => parse_name(option, name.as_ref()).map(Self::RemovePlace),
            ("remove-region", [number]) => ordinal(option, number.as_ref()).map(Self::RemoveRegion),
            ("drop-link", [from, to]) => Ok(Self::DropLink([view(from.as_ref())?, view(to.as_ref())?])),
            ("drop-link", _) => Err(expected("FROM TO, such as 1/3 2/14")),
            ("place" | "remove-place" | "remove-region", _) => Err(expected("a name or number first")),
            _ => Err(Error::input(
                format!("edit `{}`", excerpt(option)),
                "expected origin, fit, place, remove-place, erase, block, remove-region or drop-link",
            )),
        }
    }
}

/// The numbers in `2` or in `2-5`.
pub fn parse_sessions(text: &str) -> Result<Vec<usize>> {
    const OPTION: &str = "drop-session";
    let (first, last) = text.split_once('-').filter(|(first, _)| !first.is_empty()).unwrap_or((text, text));
    let (first, last) = (ordinal(OPTION, first)?, ordinal(OPTION, last)?);
    if last.checked_sub(first).is_none_or(|count| count >= MAX_SESSIONS) {
        return Err(Error::input(OPTION, format!("`{}` is no range such as 2-5", excerpt(text))));
    }
    Ok((first..=last).collect())
}

fn view(text: &str) -> Result<(usize, u32)> {
    let numbers = text.trim().split_once('/').and_then(|(session, index)| session.parse().ok().zip(index.parse().ok()));
    let problem = || format!("`{}` is not a view such as 2/14, as `viewmap info --links` lists them", excerpt(text));
    numbers.ok_or_else(|| Error::input("drop-link", problem()))
}

fn ordinal(option: &str, text: &str) -> Result<usize> {
    let problem = || format!("`{}` is not a number from 1, as `viewmap info` lists them", excerpt(text));
    text.trim().parse().ok().filter(|&number| number > 0).ok_or_else(|| Error::input(option, problem()))
}

fn points(option: &str, words: &[impl AsRef<str>]) -> Result<Vec<Point2<f64>>> {
    if words.len() > 2 * MAX_CORNERS {
        return Err(Error::input(option, format!("takes at most {MAX_CORNERS} points")));
    }
    match parse_numbers(option, words)?.as_chunks() {
        (points, []) => Ok(points.iter().copied().map(Point2::from).collect()),
        _ => Err(Error::input(option, format!("expected an x and a y for each point, found {} values", words.len()))),
    }
}

/// Two points are opposite corners of a rectangle.
fn region(option: &str, kind: MarkKind, points: Vec<Point2<f64>>) -> Result<Revision> {
    let corners = match points[..] {
        [a, b] => vec![a, Point2::new(b.x, a.y), b, Point2::new(a.x, b.y)],
        _ => points,
    };
    match (Region { kind, corners }) {
        region if region.crosses_itself() => {
            Err(Error::input(option, "the outline crosses itself; give the corners in order"))
        }
        region if region.area() < LEAST_AREA => Err(Error::input(
            option,
            "the region has no area; give two opposite corners as X0 Y0 X1 Y1, or three or more in order",
        )),
        region => Ok(Revision::Region(region)),
    }
}
