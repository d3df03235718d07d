//! Tests of the `viewmap` command, run as a user runs it. They form one binary, which links once.
#![allow(clippy::unwrap_used)]

mod edit;
mod input;
mod library;
mod map;
mod merge;
mod mono;
mod optimize;
mod places;
mod recognition;
mod released;
mod released_library;
mod run;
mod support;
