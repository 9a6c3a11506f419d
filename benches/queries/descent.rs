//! The line searches inside argmin's own solvers.

use crate::profile::Panel;
use crate::support::geometric_mean;
use crate::support::problems::{Case, Group};
use crate::support::race::{Counts, Ending, Method, Search, race, run_to_own_stop};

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

/// The solvers that run with every search. The others run with ours and Moré-Thuente.
const MAIN_METHODS: [Method; 4] =
    [Method::Steepest, Method::ConjugateGradient, Method::Bfgs, Method::Lbfgs];

/// One problem's result under each search.
type Row = [Option<Counts>; SEARCHES.len()];

fn searches_of(method: Method) -> Vec<usize> {
    let is_main = MAIN_METHODS.contains(&method);
    if is_main { (0..SEARCHES.len()).collect() } else { vec![OURS, MORE_THUENTE] }
}

fn run(cases: &[Case], method: Method) -> Vec<Row> {
    let row = |case: &Case| {
        let mut row = Row::default();
        for search in searches_of(method) {
            row[search] = race(case, method, SEARCHES[search].0, BUDGET);
        }
        row
    };
    cases.iter().map(row).collect()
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

fn cases_of(group: Group) -> Vec<Case> {
    (0..100).map(|seed| group.case(seed)).collect()
}

struct Results {
    method: Method,
    cases: Vec<Case>,
    convex: Vec<Row>,
    non_convex: Vec<Row>,
}

pub fn compare() -> Vec<Panel> {
    let results = Method::ALL.map(|method| {
        let cases = method.convex_cases(0..SEEDS);
        let others =
            if method == Method::GaussNewton { vec![] } else { cases_of(Group::NonConvex) };
        Results { method, convex: run(&cases, method), non_convex: run(&others, method), cases }
    });
    let main = &results[..MAIN_METHODS.len()];
    print_totals(&results);
    print_groups(main);
    print_losses(&results);
    print_own_stops(&results);
    let panel = |Results { method, convex, .. }: &Results| Panel {
        title: method.title().to_owned(),
        names: SEARCHES.map(|(_, name)| name).to_vec(),
        queries: convex
            .iter()
            .map(|row| row.map(|counts| counts.map(Counts::total)).to_vec())
            .collect(),
    };
    main.iter().map(panel).collect()
}

fn print_totals(results: &[Results]) {
    println!(
        "| Solver | Line search | Convex solved, of {} | Points | Queries | Without repeats | Non-convex solved, of 100 | Queries |",
        6 * SEEDS
    );
    println!("|---|---|---|---|---|---|---|---|");
    for Results { method, convex, non_convex, .. } in results {
        for search in searches_of(*method) {
            let counts: [fn(Counts) -> usize; 3] =
                [|c| c.points, Counts::total, Counts::without_repeats];
            let [points, queries, once] = counts.map(|count| ratio(convex, search, count));
            let others = match solved(non_convex, search) {
                0 => "|".to_owned(),
                count => format!("{count} | {:.2}", ratio(non_convex, search, Counts::total)),
            };
            let (solver, name, count) =
                (method.title(), SEARCHES[search].1, solved(convex, search));
            println!(
                "| {solver} | {name} | {count} | {points:.2} | {queries:.2} | {once:.2} | {others} |"
            );
        }
    }
}

fn print_groups(results: &[Results]) {
    let print = |group: Group, rows_of: &dyn Fn(&Results) -> Vec<Row>| {
        let cells = results.iter().map(rows_of).map(|rows| {
            let (ours, theirs) = (solved(&rows, OURS), solved(&rows, MORE_THUENTE));
            format!("{:.2} ({ours}, {theirs})", ratio(&rows, OURS, Counts::total))
        });
        println!("| {} | {} |", group.title(), cells.collect::<Vec<_>>().join(" | "));
    };
    println!("\nQuasi-exact ÷ Moré-Thuente by group, with the number that each solves\n");
    println!("| Group | {} |\n|---|---|---|---|---|", MAIN_METHODS.map(Method::title).join(" | "));
    for (index, group) in Group::CONVEX.into_iter().enumerate() {
        print(group, &|results| {
            results.convex[index * SEEDS as usize..][..SEEDS as usize].to_vec()
        });
    }
    print(Group::Easy, &|results| run(&cases_of(Group::Easy), results.method));
}

fn print_losses(results: &[Results]) {
    println!("\nConvex problems that one of argmin's searches solves and quasi-exact does not\n");
    for Results { method, cases, convex, .. } in results {
        let is_lost = |row: &Row| row[OURS].is_none() && row[PEERS].iter().any(Option::is_some);
        let lost = cases.iter().zip(convex).filter(|(_, row)| is_lost(row));
        let names: Vec<_> = lost.map(|(case, _)| &case.name).collect();
        println!("{}: {} {names:?}", method.title(), names.len());
    }
}

fn print_own_stops(results: &[Results]) {
    println!("\nLeft to stop by their own tests: solved, and in brackets ended in an error\n");
    println!("| Solver | Quasi-exact | Growing backtracking | Moré-Thuente |\n|---|---|---|---|");
    for Results { method, cases, .. } in results {
        let cells =
            [Search::QuasiExact, Search::GrowingBacktracking, Search::MoreThuente].map(|search| {
                let (mut solved, mut lost) = (0, 0);
                for case in cases {
                    let ending = run_to_own_stop(case, *method, search);
                    solved += usize::from(ending.solves(case));
                    lost += usize::from(matches!(ending, Ending::Lost(_)));
                }
                format!("{solved} ({lost})")
            });
        println!("| {} | {} |", method.title(), cells.join(" | "));
    }
}
