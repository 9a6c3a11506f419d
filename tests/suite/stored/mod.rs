//! Checkpoints and JSON: round trips, resumed runs, and the fixtures of format version 1.
//!
//! The files in `fixtures/v1` stand for what users have stored. Never change them; a new format
//! version gets a new folder.

mod checkpoints;
mod json;

use std::path::PathBuf;

fn fixtures() -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", "v1"].iter().collect()
}
