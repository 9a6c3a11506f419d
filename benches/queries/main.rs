//! Query counts: ours beside argmin's line searches and scalar solvers, on seeded problems.

mod descent;
mod gain;
mod profile;
mod scalar;
#[path = "../../tests/common/mod.rs"]
mod support;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut panels = descent::compare();
    gain::draw(concat!(env!("CARGO_MANIFEST_DIR"), "/plots/gain.svg"), &panels)?;
    panels.push(scalar::compare());
    profile::draw(concat!(env!("CARGO_MANIFEST_DIR"), "/plots/profile.svg"), &panels)
}
