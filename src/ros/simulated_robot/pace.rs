//! When the simulation may move on. Its clock waits for whoever has been answering its frames.

use std::time::{Duration, Instant};

use crate::camera::Stamp;

const FRAME_PERIOD: Duration = Duration::from_millis(100);
/// How long an answer is waited for: from a listener that keeps up, and from an odometry that has not begun to.
const PATIENCE: Duration = Duration::from_secs(5);
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
/// A listener keeps up once it has answered so many frames in a row. Someone who taps a key does not.
const STREAK: u32 = 3;

#[derive(Clone, Copy)]
pub enum Listener {
    Odometry,
    Optimizer,
    Controller,
}

#[derive(Clone, Copy, Default)]
struct Answers {
    has_answered: bool,
    /// The frames before the last one that it answered in a row.
    streak: u32,
    is_late: bool,
}

#[derive(Default)]
pub struct Pace {
    /// The last frame's stamp, and when it began.
    last: Option<(Stamp, Instant)>,
    /// Whether odometry got its images.
    is_seen: bool,
    answers: [Answers; 3],
}

impl Pace {
    pub fn begin(&mut self, stamp: Stamp, is_seen: bool) {
        for answers in &mut self.answers {
            // One that lags is waited for until it has caught up.
            let streak = if answers.has_answered { answers.streak.saturating_add(1) } else { 0 };
            *answers = Answers { streak: if answers.is_late { STREAK } else { streak }, ..Answers::default() };
        }
        self.last = Some((stamp, Instant::now()));
        self.is_seen = is_seen;
    }

    pub fn hear(&mut self, listener: Listener, stamp: Stamp) {
        let Some((last, _)) = self.last else { return };
        let answers = &mut self.answers[listener as usize];
        answers.has_answered |= stamp == last;
        answers.is_late = stamp < last && !matches!(listener, Listener::Controller);
    }

    /// How long the next frame must still wait, at `rate` times real time. At zero it waits only for answers.
    pub fn wait(&self, rate: f64) -> Option<Duration> {
        let patience = |listener: Listener| match (self.answers[listener as usize], listener) {
            (Answers { has_answered: true, .. }, _) => Duration::ZERO,
            (_, Listener::Odometry | Listener::Optimizer) if !self.is_seen => Duration::ZERO,
            (Answers { streak: STREAK.., .. }, _) => PATIENCE,
            (_, Listener::Odometry) => FIRST_PATIENCE,
            _ => Duration::ZERO,
        };
        let period = match rate {
            0.0 if self.is_seen => Duration::ZERO,
            0.0 => FRAME_PERIOD,
            _ => FRAME_PERIOD.div_f64(rate.max(1e-3)),
        };
        let needed = [Listener::Odometry, Listener::Optimizer, Listener::Controller]
            .map(patience)
            .into_iter()
            .fold(period, Duration::max);
        needed.checked_sub(self.last?.1.elapsed()).filter(|wait| !wait.is_zero())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_waits_for_those_who_keep_up_and_gives_up_on_one_that_has_gone() {
        let mut pace = Pace::default();
        for stamp in 0..5 {
            pace.begin(stamp, true);
            assert!(pace.wait(0.0).is_some());
            pace.hear(Listener::Odometry, stamp);
            assert_eq!(pace.wait(0.0).is_some(), stamp >= 3);
            pace.hear(Listener::Controller, stamp);
            assert!(pace.wait(0.0).is_none() && pace.wait(0.001).is_some());
        }
        for (stamp, waits) in [(5, true), (6, false)] {
            pace.begin(stamp, true);
            pace.hear(Listener::Odometry, stamp);
            assert_eq!(pace.wait(0.0).is_some(), waits);
        }
    }
}
