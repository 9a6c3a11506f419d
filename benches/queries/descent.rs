//! The line searches inside argmin's own solvers.

use crate::profile::Panel;
use crate::support::geometric_mean;
use crate::support::problems::{Case, Group};
use crate::support::race::{Counts, Method, Search, race};

const SEEDS: u64 = 30;
const BUDGET: usize = 20_000;

const SEARCHES: [(Search, &str); 7] = [
    (Search::QuasiExact, "quasi-exact"),
    (Search::StrictQuasiExact, "quasi-exact, c = 100"),
    (Search::GrowingBacktracking, "growing backtracking"),
    (Search::MoreThuente, "Moré-Thuente"),
    (Search::StrictMoreThuente, "Moré-Thuente, c₂ = 0.1"),
    (Search::HagerZhang, "Hager-Zhang"),
    (Search::Backtracking, "Backtracking"),
];
/// Positions in `SEARCHES`.
const OURS: usize = 0;
const MORE_THUENTE: usize = 3;
const PEERS: std::ops::Range<usize> = 3..7;

/// One problem's result under each search.
type Row = [Option<Counts>; SEARCHES.len()];

fn run(cases: &[Case], method: Method) -> Vec<Row> {
    cases
        .iter()
        .map(|case| SEARCHES.map(|(search, _)| race(case, method, search, BUDGET)))
        .collect()
}

fn solved(rows: &[Row], search: usize) -> usize {
    rows.iter().filter(|row| row[search].is_some()).count()
}

/// The geometric mean of a count over Moré-Thuente's, on the problems that both solve.
fn ratio(rows: &[Row], search: usize, count: fn(Counts) -> usize) -> f64 {
    geometric_mean(
        rows.iter()
            .filter_map(|row| Some(count(row[search]?) as f64 / count(row[MORE_THUENTE]?) as f64)),
    )
}

pub fn compare() -> Vec<Panel> {
    let cases_of = |group: Group, seeds: u64| (0..seeds).map(move |seed| group.case(seed));
    let convex: Vec<Case> =
        Group::CONVEX.into_iter().flat_map(|group| cases_of(group, SEEDS)).collect();
    let non_convex: Vec<Case> = cases_of(Group::NonConvex, 100).collect();
    let results =
        Method::ALL.map(|method| (method, run(&convex, method), run(&non_convex, method)));

    println!(
        "| Solver | Line search | Convex solved, of {} | Costs | Gradients | Both | Non-convex solved, of {} | Both |",
        convex.len(),
        non_convex.len()
    );
    println!("|---|---|---|---|---|---|---|---|");
    for (method, rows, others) in &results {
        for (search, (_, name)) in SEARCHES.iter().enumerate() {
            let counts: [fn(Counts) -> usize; 3] = [|c| c.costs, |c| c.gradients, Counts::total];
            let [costs, gradients, both] = counts.map(|count| ratio(rows, search, count));
            let (here, there, other) = (
                solved(rows, search),
                solved(others, search),
                ratio(others, search, Counts::total),
            );
            println!(
                "| {method:?} | {name} | {here} | {costs:.2} | {gradients:.2} | {both:.2} | {there} | {other:.2} |"
            );
        }
    }

    println!("\nQuasi-exact ÷ Moré-Thuente by group (solved by each, of {SEEDS})\n");
    println!(
        "| Group | {} |\n|---|---|---|---|---|",
        Method::ALL.map(|method| format!("{method:?}")).join(" | ")
    );
    for (index, group) in Group::CONVEX.iter().enumerate() {
        let cells = results.iter().map(|(_, rows, _)| {
            let rows = &rows[index * SEEDS as usize..][..SEEDS as usize];
            format!(
                "{:.2} ({}, {})",
                ratio(rows, OURS, Counts::total),
                solved(rows, OURS),
                solved(rows, MORE_THUENTE)
            )
        });
        println!("| {group:?} | {} |", cells.collect::<Vec<_>>().join(" | "));
    }

    println!("\nConvex problems that one of argmin's searches solves and quasi-exact does not\n");
    for (method, rows, _) in &results {
        let is_lost = |row: &Row| row[OURS].is_none() && row[PEERS].iter().any(Option::is_some);
        let lost: Vec<_> = convex
            .iter()
            .zip(rows)
            .filter(|(_, row)| is_lost(row))
            .map(|(case, _)| &case.name)
            .collect();
        println!("{method:?}: {} {lost:?}", lost.len());
    }

    let panel = |(method, rows, _): &(Method, Vec<Row>, Vec<Row>)| Panel {
        title: format!("{method:?}"),
        names: SEARCHES.map(|(_, name)| name).to_vec(),
        queries: rows
            .iter()
            .map(|row| row.iter().map(|counts| counts.map(Counts::total)).collect())
            .collect(),
    };
    results.iter().map(panel).collect()
}
