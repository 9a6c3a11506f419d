//! Traces and their plots.

mod common;

use argmin::core::{CostFunction, Gradient};
use common::assert_names;
use common::problems::Case;
use delta_secant::plot::plot_traces;
use delta_secant::trace::{Recorder, Trace};
use ndarray::array;

/// A gradient query, and then these costs.
fn trace_of(costs: &[f64]) -> Trace {
    let recorder = Recorder::new("a <run>").with_budget(1 + costs.len());
    let problem = recorder.wrap(Case::separable("identity", array![0.0], 0.0, |x| (x, 1.0)));
    problem.gradient(&array![0.0]).unwrap();
    costs.iter().for_each(|&cost| drop(problem.cost(&array![cost])));
    assert_names(problem.cost(&array![0.0]), &["budget"]);
    recorder.trace()
}

#[test]
fn a_trace_counts_each_kind_of_query_and_keeps_the_lowest_loss() {
    let trace = trace_of(&[5.0, f64::NAN, 7.0, 2.0]);
    assert_eq!(trace.losses(), [f64::INFINITY, 5.0, 5.0, 5.0, 2.0]);
    assert_eq!((trace.cost_queries(), trace.gradient_queries(), trace.queries()), (4, 1, 5));
}

#[test]
fn any_trace_with_a_finite_loss_can_be_plotted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new folder").join("loss.svg");
    let runs: [&[f64]; 7] = [
        &[1.0],
        &[0.0],
        &[3.0, -2.0],
        &[1e308, 5e-324],
        &[f64::MAX, f64::MIN],
        &[1.0, 1.0 - 1e-16],
        &[1e-300, 0.0],
    ];
    for costs in runs {
        plot_traces(&path, "title", &[trace_of(costs).with_failure("gave up"), trace_of(&[])])
            .unwrap();
        let svg = std::fs::read_to_string(&path).unwrap();
        assert!(svg.contains("a &lt;run&gt;: failed after") && !svg.contains("NaN"), "{costs:?}");
    }
    assert_names(plot_traces(&path, "title", &[trace_of(&[f64::NAN])]), &["no trace"]);
    assert_names(plot_traces(folder.path(), "title", &[trace_of(&[1.0])]), &["cannot plot"]);
}
