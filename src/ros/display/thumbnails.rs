//! A small image of each view. A map keeps no images unless asked to, so odometry sends these, and the optimizer holds
//! them in memory.

use std::collections::VecDeque;

use opencv::core::{Mat, MatTraitConstManual, Size};
use opencv::imgproc;
use r2r::sensor_msgs::msg::CompressedImage;

use crate::camera::{GrayImage, Stamp};
use crate::error::Result;
use crate::ros::convert::header;
use crate::ros::runtime::{Host, Publisher, Worker, reliable};
use crate::view::ViewId;

/// JPEG files whose `frame_id` is a view's id. It is in the robot's own namespace, so a fleet's robots send none.
pub const TOPIC: &str = "thumbnails";
pub const QOS: r2r::QosProfile = reliable(16);
pub const WIDTH: usize = 256;
const JPEG_QUALITY: u8 = 60;
/// At about 10 kB each, they take 20 MB.
const MAX_THUMBNAILS: usize = 2000;
/// This many of the newest are held in any case, since their views may be on the way.
const RECENT: usize = 100;
/// A larger message is no thumbnail.
const MAX_BYTES: usize = 64_000;

/// Odometry's end.
pub struct Thumbnails(Publisher<CompressedImage>);

impl Thumbnails {
    pub fn new<W: Worker>(host: &mut Host<W>) -> Result<Self> {
        host.publish(TOPIC, QOS).map(Self)
    }

    pub fn send(&self, view: ViewId, stamp: Stamp, image: &GrayImage) -> Result<()> {
        if self.0.is_heard() {
            let data = shrink(image)?.to_jpeg(JPEG_QUALITY)?;
            self.0.send(&CompressedImage { header: header(stamp, &view.to_string()), format: "jpeg".into(), data });
        }
        Ok(())
    }
}

/// The optimizer's end, with the oldest first.
#[derive(Default)]
pub struct Album(VecDeque<(ViewId, Vec<u8>)>);

impl Album {
    pub fn add(&mut self, thumbnail: CompressedImage) {
        let view = read_view(&thumbnail.header.frame_id).filter(|_| thumbnail.data.len() <= MAX_BYTES);
        self.0.extend(view.map(|view| (view, thumbnail.data)));
        if self.0.len() > MAX_THUMBNAILS {
            // Loops close on old views, so the older half stays.
            self.0.remove(MAX_THUMBNAILS / 2);
        }
    }

    pub fn jpeg(&self, view: ViewId) -> Option<Vec<u8>> {
        self.0.iter().find(|(held, _)| *held == view).map(|(_, file)| file.clone())
    }

    /// Forgets the views that are neither wanted nor recent.
    pub fn prune(&mut self, is_wanted: impl Fn(ViewId) -> bool) {
        let mut newer = self.0.len();
        self.0.retain(|&(view, _)| {
            newer -= 1;
            newer < RECENT || is_wanted(view)
        });
    }
}

fn read_view(name: &str) -> Option<ViewId> {
    let (session, index) = name.split_once('/')?;
    Some(ViewId { session: u64::from_str_radix(session, 16).ok()?, index: index.parse().ok()? })
}

pub fn shrink(image: &GrayImage) -> Result<GrayImage> {
    let (height, mut small) = ((image.height * WIDTH / image.width).clamp(1, 2 * WIDTH), Mat::default());
    let size = Size::new(WIDTH as i32, height as i32);
    imgproc::resize(&image.as_mat()?, &mut small, size, 0.0, 0.0, imgproc::INTER_AREA)?;
    GrayImage::new(WIDTH, height, small.data_bytes()?.to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_album_holds_the_maps_views_and_the_newest() {
        let (mut album, view) = (Album::default(), |index| ViewId { session: 0xfeed, index });
        for index in 0..1000 {
            let (header, data) = (header(0, &view(index).to_string()), index.to_le_bytes().to_vec());
            album.add(CompressedImage { header, data, ..Default::default() });
            album.prune(|view| view.index < 10);
        }
        let held = (0..1000).filter(|&index| album.jpeg(view(index)).is_some_and(|file| file == index.to_le_bytes()));
        assert!(held.eq((0..10).chain(1000 - RECENT as u32..1000)));
    }
}
