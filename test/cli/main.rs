//! Tests of the `viewmap` command, run as a user runs it. They form one binary, which links once.
#![allow(clippy::unwrap_used)]

mod input;
mod map;
mod merge;
mod mono;
mod optimize;
mod places;
mod recognition;
mod released;
mod run;
mod support;
