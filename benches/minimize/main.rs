//! Points and queries of `minimize`, beside the stored counts of SciPy's L-BFGS-B.
//!
//! With the argument `serve` it evaluates the same problems for `peers/lbfgsb/count.py`. With `rows`
//! it prints every problem.

#[path = "../../tests/common/mod.rs"]
mod common;
#[path = "../../tests/suite/minimize/contest.rs"]
mod contest;
// The published minima are for the tests.
#[expect(dead_code)]
#[path = "../../tests/suite/minimize/mgh.rs"]
mod mgh;
mod serve;
#[path = "../../tests/suite/minimize/sets.rs"]
mod sets;

use common::geometric_mean;
use contest::{Row, ratio, solved};
use delta_secant::Lbfgs;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (sets, has) = (sets::all(), |word: &str| std::env::args().any(|argument| argument == word));
    if has("serve") {
        return serve::serve(&sets);
    }
    println!(
        "| Set | Problems | Solved | By L-BFGS-B | Points | Queries | Converged | Points to stop ÷ to solve |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    for set in &sets {
        let rows = contest::run(set, &Lbfgs::new());
        print_summary(&set.name, &rows);
        for Row { case, ours, theirs, report, .. } in rows.iter().filter(|_| has("rows")) {
            let [ours, theirs] = [ours, theirs].map(|effort| effort.map(|effort| effort.points));
            println!(
                "  {}: {ours:?} against {theirs:?} to {:e}; {report:?}",
                case.name, case.target
            );
        }
    }
    if has("memory") {
        println!(
            "\n| Pairs | {} |",
            sets.iter().map(|set| &*set.name).collect::<Vec<_>>().join(" | ")
        );
        println!("|---|{}", "---|".repeat(sets.len()));
        for pairs in [5, 10, 20, 30, 50, 100] {
            let solver = Lbfgs::new().with_memory(pairs)?;
            let points = |set| format!("{:.2}", ratio(&contest::run(set, &solver), |e| e.points));
            println!("| {pairs} | {} |", sets.iter().map(points).collect::<Vec<_>>().join(" | "));
        }
    }
    Ok(())
}

fn print_summary(name: &str, rows: &[Row]) {
    let (count, (ours, theirs)) = (rows.len(), solved(rows));
    let (points, queries) = (ratio(rows, |e| e.points), ratio(rows, |e| e.queries));
    let converged = rows.iter().filter(|row| row.report.converged()).count();
    let to_stop = |row: &Row| Some(row.whole_run.points as f64 / row.ours?.points as f64);
    let to_stop = geometric_mean(rows.iter().filter_map(to_stop));
    println!(
        "| {name} | {count} | {ours} | {theirs} | {points:.2} | {queries:.2} | {converged} | {to_stop:.2} |"
    );
}
