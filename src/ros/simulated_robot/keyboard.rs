//! Steering by the arrow keys. A launch gives its nodes no standard input, so they are read from the terminal itself.

use std::fs::File;
use std::io::Read;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

/// What one press adds, in m/s and rad/s, and how many presses count.
const STEPS: [f64; 2] = [0.15, 0.25];
const MAX_PRESSES: i8 = 4;

pub struct Keyboard {
    terminal: File,
    /// The terminal's settings as they were.
    before: libc::termios,
    /// Forwards, and to the left. None while something else steers.
    presses: Option<[i8; 2]>,
}

impl Keyboard {
    /// None unless this process is in the foreground of a terminal.
    pub fn open() -> Option<Self> {
        let keyboard = Self::take_terminal();
        match keyboard {
            Some(_) => tracing::info!("steer with the arrow keys in this terminal; the space bar stops"),
            None => tracing::info!("there is no terminal to read keys from; steer by cmd_vel"),
        }
        keyboard
    }

    fn take_terminal() -> Option<Self> {
        let terminal = File::options().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/tty").ok()?;
        let descriptor = terminal.as_raw_fd();
        // SAFETY: a termios is plain numbers, and the calls get an open descriptor and a live termios.
        unsafe {
            let mut before = std::mem::zeroed();
            if !is_foreground(&terminal) || libc::tcgetattr(descriptor, &raw mut before) != 0 {
                return None;
            }
            let by_key = libc::termios { c_lflag: before.c_lflag & !(libc::ICANON | libc::ECHO), ..before };
            libc::tcsetattr(descriptor, libc::TCSANOW, &raw const by_key);
            Some(Self { terminal, before, presses: None })
        }
    }

    /// The speed and the turn rate that the keys have set, if they steer.
    pub fn velocity(&mut self) -> Option<[f64; 2]> {
        let mut typed = [0; 256];
        let count = if is_foreground(&self.terminal) { self.terminal.read(&mut typed).unwrap_or(0) } else { 0 };
        let mut keys = &typed[..count];
        while let [first, rest @ ..] = keys {
            let [forwards, left] = self.presses.unwrap_or_default();
            let pressed = match (first, rest) {
                (b' ', _) => Some([0, 0]),
                // A terminal sends an arrow as escape, `[` or `O`, and a letter.
                (0x1b, [_, b'A', ..]) => Some([forwards + 1, 0]),
                (0x1b, [_, b'B', ..]) => Some([forwards - 1, 0]),
                (0x1b, [_, b'C', ..]) => Some([forwards, left - 1]),
                (0x1b, [_, b'D', ..]) => Some([forwards, left + 1]),
                _ => None,
            };
            self.presses =
                pressed.map(|counts| counts.map(|count| count.clamp(-MAX_PRESSES, MAX_PRESSES))).or(self.presses);
            keys = rest;
        }
        self.presses.map(|presses| [0, 1].map(|axis| STEPS[axis] * f64::from(presses[axis])))
    }

    pub fn release(&mut self) {
        self.presses = None;
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        if is_foreground(&self.terminal) {
            // SAFETY: the descriptor is open, and the termios is one that the terminal gave.
            unsafe { libc::tcsetattr(self.terminal.as_raw_fd(), libc::TCSANOW, &raw const self.before) };
        }
    }
}

/// A process in the background is stopped when it touches its terminal.
fn is_foreground(terminal: &File) -> bool {
    // SAFETY: the calls take no pointer.
    unsafe { libc::tcgetpgrp(terminal.as_raw_fd()) == libc::getpgrp() }
}
