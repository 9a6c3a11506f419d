//! Checkpoints and JSON: round trips, resumed runs, and the fixtures of each format version.
//!
//! The files in `fixtures/v*` stand for what users have stored. Never change them; a new format
//! version gets a new folder.

mod checkpoints;
mod json;
mod version_2;

use std::path::PathBuf;

fn fixtures(version: u32) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", &format!("v{version}")].iter().collect()
}
