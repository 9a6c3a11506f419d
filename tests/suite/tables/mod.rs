//! Fits to tables as users bring them, judged without the solver.
//!
//! `TABLE_SEEDS=17` runs one case and prints it, and `TABLE_SEEDS=5000..9000` runs others.

mod draw;
mod problem;
mod reference;
mod run;
mod separation;
mod wide;

use crate::common::sweep_size;
use delta_secant::Stop;
use draw::{Case, Job};
use problem::Problem;
use run::Answer;

/// The default tolerance of a fit.
const TOLERANCE: f64 = 1e-9;

/// The first claim of an answer that is false. `least` is an objective that some point reaches.
fn false_claim(case: &Case, problem: &Problem, answer: &Answer, least: f64) -> Option<String> {
    let Answer { coefficients, stop, value, gap, .. } = answer;
    let (actual, start) = (problem.value(coefficients), problem.value(&problem.start()));
    // The cap keeps huge weights that cancel from excusing themselves.
    let cap = 1e-7 * actual.abs() + 1e-13 * start.abs().max(1.0);
    let rounding =
        problem.rounding(coefficients, 16.0 * f64::EPSILON).min(cap) + 1e-13 * actual.abs();
    let single = if case.is_single { f64::from(f32::EPSILON) } else { 0.0 };
    let stored = single * actual.abs() + f64::from(f32::MIN_POSITIVE);
    let promised =
        TOLERANCE * actual.abs().max(1.0) + stored + problem.rounding(coefficients, single);
    let is_outside = |((j, _), w): ((usize, usize), &f64)| {
        let [lower, upper] = problem.bounds_of(j);
        !(lower..=upper).contains(w) || (j == problem.columns() && !problem.intercept && *w != 0.0)
    };
    let has_minimum = || separation::has_minimum(problem);
    Some(if !(actual.is_finite() && value.is_finite() && *gap >= 0.0) {
        format!("not a number: the coefficients give {actual:e}")
    } else if coefficients.indexed_iter().any(is_outside) {
        "outside the bounds".to_owned()
    } else if (value - actual).abs() > rounding + stored {
        format!("wrong value: the coefficients give {actual:e}")
    } else if actual > start + rounding + stored {
        format!("above the start, {start:e}")
    } else if actual - least > gap + rounding + stored {
        format!("gap below the excess, {:e}", actual - least)
    } else if *stop == Stop::Converged && *gap > promised + rounding {
        format!("gap above the tolerance, {promised:e}")
    } else if *stop == Stop::NoMinimum && has_minimum() {
        "a minimum exists".to_owned()
    } else if *stop == Stop::Converged && !has_minimum() {
        "no minimum exists".to_owned()
    } else {
        return None;
    })
}

#[derive(Default)]
struct Tally {
    wrong: Vec<String>,
    unfinished: Vec<String>,
    without_minimum: usize,
    /// Converged fits that were compared with the reference, and those that it came close to.
    compared: usize,
    matched: usize,
}

impl Tally {
    fn add(&mut self, seed: u64, case: &Case) {
        let Case { problem, job, layout, is_single } = case;
        let float = if *is_single { "f32" } else { "f64" };
        let (family, shape) = (problem.family, problem.features.dim());
        let name = format!("seed {seed}, {family:?} {shape:?} {layout:?} {float} {job:?}");
        let answers = match std::panic::catch_unwind(|| run::answers(case)) {
            Ok(Ok(answers)) => answers,
            Ok(Err(error)) => return self.wrong.push(format!("{name}: refused: {error}")),
            Err(_) => return self.wrong.push(format!("{name}: panicked")),
        };
        let describe = |Answer { l1, stop, value, gap, .. }: &Answer| {
            format!(
                "{name}, l1 {l1:.1e}, l2 {:.0e}: {stop:?} at {value:e}, gap {gap:.1e}",
                problem.l2
            )
        };
        for (index, answer) in answers.iter().enumerate() {
            let problem = Problem { l1: answer.l1, ..problem.clone() };
            // The reference is slow, so it solves for four of a path's penalties.
            let least =
                if index % 33 == 0 { reference::least_value(&problem) } else { f64::INFINITY };
            if let Some(claim) = false_claim(case, &problem, answer, least) {
                return self.wrong.push(format!("{}: {claim}", describe(answer)));
            }
            if answer.stop == Stop::Converged && least.is_finite() {
                self.compared += 1;
                let excess = least - problem.value(&answer.coefficients);
                self.matched += usize::from(excess <= TOLERANCE * least.abs().max(1.0));
            }
        }
        self.without_minimum += usize::from(answers[0].stop == Stop::NoMinimum);
        let is_open = |answer: &&Answer| match answer.stop {
            Stop::Converged | Stop::NoMinimum => false,
            Stop::IterationLimit => !matches!(job, Job::Interrupted(_)),
            _ => true,
        };
        self.unfinished.extend(answers.iter().find(is_open).map(describe));
    }
}

#[test]
fn no_claim_of_a_fit_is_false() {
    let seeds = std::env::var("TABLE_SEEDS").map_or(0..sweep_size(500, 6000), |text| {
        let ends: Vec<u64> = text.split("..").map(|end| end.parse().unwrap()).collect();
        ends[0]..ends.get(1).map_or(ends[0] + 1, |&end| end)
    });
    let (count, mut tally) = (seeds.clone().count(), Tally::default());
    for seed in seeds {
        let case = draw::case(seed);
        if count == 1 {
            let (problem, answers) = (&case.problem, run::answers(&case));
            let (least, exists) =
                (reference::least_value(problem), separation::has_minimum(problem));
            println!("{case:#?}\n{answers:#?}\nreference {least:e}; a minimum exists: {exists}");
        }
        tally.add(seed, &case);
    }
    let Tally { wrong, unfinished, without_minimum, compared, matched } = tally;
    wrong.iter().for_each(|line| println!("wrong: {line}"));
    unfinished.iter().for_each(|line| println!("unfinished: {line}"));
    let (wrong, unfinished) = (wrong.len(), unfinished.len());
    println!(
        "{count} cases: {wrong} wrong, {unfinished} unfinished, {without_minimum} without a minimum; \
         the reference matches {matched} of {compared} converged fits"
    );
    assert!(wrong == 0 && 100 * unfinished <= count);
    // The sweep has teeth only if it meets separation, and if the reference is good.
    assert!(count < 100 || (50 * without_minimum >= count && 100 * matched >= 97 * compared));
}
