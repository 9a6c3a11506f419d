//! Points that basin's solvers need with our search, over those with each of basin's own.

#[path = "../tests/common/mod.rs"]
mod common;
#[path = "../tests/basin/race.rs"]
mod race;

use common::problems::{Case, Group};
use race::{DEFAULTS, Method, Search, compare, points};

const SEEDS: usize = 20;

fn main() {
    let groups: Vec<Group> = Group::CONVEX.into_iter().chain([Group::Easy]).collect();
    let cases: Vec<Case> =
        groups.iter().flat_map(|group| (0..SEEDS as u64).map(|seed| group.case(seed))).collect();
    let run = |method: Method, search: Search| -> Vec<Option<usize>> {
        cases.iter().map(|case| points(case, method, search)).collect()
    };
    let titles: Vec<&str> = groups.iter().map(|group| group.title()).collect();
    println!("| Solver | Against | Solved, of {} | All | {} |", cases.len(), titles.join(" | "));
    println!("|---|---|---|---|{}", "---|".repeat(groups.len()));
    for (method, default) in DEFAULTS {
        let ours = run(method, Search::Ours);
        for search in [Search::MoreThuente, Search::Wolfe, Search::HagerZhang, Search::Backtracking]
        {
            let theirs = run(method, search);
            let ([solved, by_them], all) = compare(&ours, &theirs);
            let by_group = ours.chunks(SEEDS).zip(theirs.chunks(SEEDS));
            let by_group: Vec<String> =
                by_group.map(|(ours, theirs)| format!("{:.2}", compare(ours, theirs).1)).collect();
            let mark = if search == default { " (default)" } else { "" };
            println!(
                "| {method:?} | {search:?}{mark} | {solved} against {by_them} | {all:.2} | {} |",
                by_group.join(" | ")
            );
        }
    }
}
