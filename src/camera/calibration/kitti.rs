//! `calib.txt` of KITTI odometry and `calib_cam_to_cam.txt` of KITTI raw.

use super::{CameraInfo, Content, Parsed};
use crate::camera::info::IDENTITY;
use crate::text::rows;

/// Which two of KITTI's four cameras took the images.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum KittiPair {
    #[default]
    Grey = 0,
    Colour = 2,
}

/// None if `text` is in neither form.
pub(super) fn parse(text: &str, pair: KittiPair) -> Option<Parsed<Content>> {
    let has = |prefix: &str, number: usize| values(text, &format!("{prefix}{number}")).is_some();
    let prefix = ["P", "P_rect_0"].into_iter().find(|prefix| (0..4).any(|number| has(prefix, number)))?;
    // A file that describes only one pair serves for either.
    let first = [pair as usize, 0, 2].into_iter().find(|&number| has(prefix, number)).unwrap_or(pair as usize);
    let mut content = Content::default();
    let read = (first..first + 2).filter(|&number| number == first || has(prefix, number)).try_for_each(|number| {
        let p: [f64; 12] = array(text, &format!("{prefix}{number}"))?;
        let rectified = CameraInfo { p, r: IDENTITY, ..CameraInfo::default() };
        if !has("K_0", number) {
            content.cameras.push(rectified);
            return Ok(());
        }
        let key = |name| format!("{name}_0{number}");
        let [width, height] = array(text, &key("S_rect"))?.map(|side| side as u32);
        content.rectified.push(CameraInfo { width, height, ..rectified });
        let [width, height] = array(text, &key("S"))?.map(|side| side as u32);
        let (d, k, r) = (array::<5>(text, &key("D"))?.into(), array(text, &key("K"))?, array(text, &key("R_rect"))?);
        content.cameras.push(CameraInfo { width, height, d, k, r, p, ..CameraInfo::default() });
        Ok(())
    });
    Some(read.map(|()| content))
}

/// What follows `key` on its line.
fn values<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let is_separator = |letter: char| letter.is_whitespace() || ":,;".contains(letter);
    text.lines().find_map(|line| {
        let (name, rest) = line.trim().split_once(is_separator)?;
        name.eq_ignore_ascii_case(key).then(|| rest.trim_start_matches(is_separator))
    })
}

fn array<const N: usize>(text: &str, key: &str) -> Parsed<[f64; N]> {
    let row = rows(values(text, key).ok_or_else(|| format!("`{key}` is missing"))?).next();
    let numbers = row.filter(|row| row.cells.len() == N).and_then(|row| row.numbers(0).ok());
    numbers.ok_or_else(|| format!("`{key}` must be followed by {N} numbers"))
}
