//! Looks for a false certificate on more than 100,000 random convex functions.

#[path = "../tests/common/mod.rs"]
mod support;

use support::audit::Audit;
use support::curves::curves;

fn main() {
    let (mut audit, mut functions) = (Audit::default(), 0);
    for (_, seed, curve) in curves(10_000) {
        audit.examine(&curve, seed);
        functions += 1;
    }
    let Audit { searches, certified, false_claims } = audit;
    println!(
        "{functions} functions, {searches} searches, {certified} certified, {} false claims",
        false_claims.len()
    );
    assert!(false_claims.is_empty(), "{:#?}", &false_claims[..false_claims.len().min(20)]);
}
