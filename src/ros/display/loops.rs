//! The two images of the last loop closure.

use std::sync::{Arc, Mutex};

use r2r::sensor_msgs::msg::Image;
use r2r::std_msgs::msg::Header;

use super::thumbnails::{Album, QOS, TOPIC, WIDTH, shrink};
use super::{GREY, MapTopic, ORANGE, Picture};
use crate::camera::GrayImage;
use crate::error::Result;
use crate::map::{Changes, Map};
use crate::ros::convert::SECOND;
use crate::ros::runtime::{Host, Worker, lock};
use crate::view::{Loop, ViewId};

pub struct LoopImage {
    topic: MapTopic<Image>,
    album: Arc<Mutex<Album>>,
    last: Option<Loop>,
}

impl LoopImage {
    pub fn new<W: Worker>(host: &mut Host<W>) -> Result<Self> {
        let album = Arc::new(Mutex::new(Album::default()));
        let shared = album.clone();
        host.listen(TOPIC, QOS, move |_, thumbnail| lock(&shared).add(thumbnail))?;
        Ok(Self { topic: MapTopic::new(host, "loop_image")?, album, last: None })
    }

    pub fn on_changes(&mut self, map: &Map, changes: &Changes) {
        let stands = |last: &Loop| {
            map.has_held(last.to) && !map.skeleton().rejected().any(|link| (link.from, link.to) == (last.from, last.to))
        };
        let last = changes.loops.last().copied().or(self.last).filter(stands);
        if std::mem::replace(&mut self.last, last) != last {
            self.topic.touch();
        }
        let is_shown = |view| last.is_some_and(|last| [last.from, last.to].contains(&view));
        lock(&self.album).prune(|view| map.view(view).is_some() || is_shown(view));
    }

    pub fn refresh(&mut self, map: &Map, header: Header) {
        let (album, last) = (&self.album, self.last);
        let image_of = |view: ViewId| {
            let sent = lock(album).jpeg(view);
            let file = sent.or_else(|| map.images(view).ok()?.map(|[left, _]| left))?;
            shrink(&GrayImage::decode(&file).ok()?).ok()
        };
        self.topic.refresh(map.skeleton().len(), || {
            let images = last.map_or([None, None], |last| [last.from, last.to].map(image_of));
            let (text, colour) = match (last, &images) {
                (None, _) => ("no loop closure to show".to_owned(), GREY),
                (Some(last), [Some(_), Some(_)]) => {
                    let seconds = last.stamp_to.abs_diff(last.stamp_from) / SECOND as u64;
                    (format!("same place {seconds} s later: {} matches", last.inliers), ORANGE)
                }
                (Some(_), _) => ("for this image, map with view.keep_images".to_owned(), ORANGE),
            };
            let blank = GrayImage::new(WIDTH, WIDTH * 3 / 4, vec![0; WIDTH * WIDTH * 3 / 4])?;
            let mut picture = Picture::of(&images.each_ref().map(|image| image.as_ref().unwrap_or(&blank)))?;
            picture.caption(&text, colour)?;
            picture.write(header)
        });
    }
}
