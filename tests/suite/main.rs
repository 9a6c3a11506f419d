//! The tests that can share a process. In one binary, generic code is compiled only once.

mod autodiff;
#[path = "../common/mod.rs"]
mod common;
mod fits;
mod hard_cases;
mod kinks;
mod minimize;
mod searches;
mod stored;
mod tables;
mod workflow;
