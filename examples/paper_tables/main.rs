//! Prints the three tables of Orseau and Hutter's paper: our count, with the paper's in brackets.

mod descent;
mod scalar;

use argmin::core::Error;
use delta_secant::ProbeRule::{Paper, Tuned};
use descent::{BACKTRACKING, COLUMNS, QUASI_EXACT};
use scalar::iterations;

fn beside(ours: usize, paper: usize) -> String {
    format!("{ours} ({paper})")
}

fn print_row(label: &str, cells: impl IntoIterator<Item = String>, width: usize) {
    println!(
        "{label:<34}{}",
        cells.into_iter().map(|cell| format!("{cell:>width$}")).collect::<String>()
    );
}

fn main() -> Result<(), Error> {
    let rows = scalar::rows();
    let label = |row: &scalar::Row| {
        format!("{} on [{}, {}]", row.name, row.interval.start(), row.interval.end())
    };

    print_row("Table 1: iterations", ["bisection", "Δ-Bisection", "tuned"].map(String::from), 14);
    for row in &rows {
        let cells = [
            beside(iterations(row.bisection()?), row.paper_iterations[0]),
            beside(iterations(row.delta_bisection(Paper)?), row.paper_iterations[1]),
            iterations(row.delta_bisection(Tuned)?).to_string(),
        ];
        print_row(&label(row), cells, 14);
    }

    println!("\nWith a slope a point takes two queries, so those columns are 2 × Table 1 + 4.");
    print_row("Table 2: queries", ["golden", "Δ-Secant", "tuned"].map(String::from), 14);
    let mut totals = [[0; 2]; 3];
    let cells = |counts: [[usize; 2]; 3]| {
        [
            beside(counts[0][0], counts[0][1]),
            beside(counts[1][0], counts[1][1]),
            counts[2][0].to_string(),
        ]
    };
    for row in &rows {
        let counts = [
            [row.golden_section()?.queries, row.paper_queries[1]],
            [row.delta_secant(Paper)?.queries, row.paper_queries[0]],
            [row.delta_secant(Tuned)?.queries, 0],
        ];
        totals
            .as_flattened_mut()
            .iter_mut()
            .zip(counts.as_flattened())
            .for_each(|(total, count)| *total += count);
        print_row(&label(row), cells(counts), 14);
    }
    print_row("total", cells(totals), 14);

    println!();
    print_row("Table 3: iterations, queries", COLUMNS.map(|column| column.name.to_owned()), 28);
    let cell = |ours: [usize; 2], paper: [usize; 2]| {
        format!("{}, {}", beside(ours[0], paper[0]), beside(ours[1], paper[1]))
    };
    for (c, paper) in QUASI_EXACT {
        let cells = (0..3).map(|i| Ok(cell(COLUMNS[i].quasi_exact(c, Paper)?, paper[i])));
        print_row(&format!("quasi-exact, c = {c}"), cells.collect::<Result<Vec<_>, Error>>()?, 28);
    }
    for (epsilon, paper) in BACKTRACKING {
        let cells = (0..3).map(|i| Ok(cell(COLUMNS[i].backtracking(epsilon)?, paper[i])));
        print_row(
            &format!("backtracking, ε = {epsilon}"),
            cells.collect::<Result<Vec<_>, Error>>()?,
            28,
        );
    }
    let tuned = COLUMNS
        .iter()
        .map(|column| column.quasi_exact(1.0, Tuned).map(|[i, q]| format!("{i}, {q}")));
    print_row("quasi-exact, c = 1, tuned", tuned.collect::<Result<Vec<_>, Error>>()?, 28);
    Ok(())
}
