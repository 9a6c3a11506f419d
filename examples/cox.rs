//! A Cox proportional-hazards model, with Breslow's rule for ties. The diabetes progression of Efron et
//! al. (2004) stands in for a survival time, censored from 300 on.

use delta_secant::autodiff::Graph;
use delta_secant::{Error, minimize};

fn main() -> Result<(), Error> {
    let data = linfa_datasets::diabetes();
    let (features, times) = (&data.records, &data.targets);

    // In the order of falling time, those at risk at an event are the rows up to its last tie.
    let mut order: Vec<usize> = (0..times.len()).collect();
    order.sort_by(|&a, &b| times[b].total_cmp(&times[a]));
    let events: Vec<usize> = (0..times.len()).filter(|&row| times[row] < 300.0).collect();
    let last_at_risk =
        |&event: &usize| order.partition_point(|&row| times[row] >= times[event]) - 1;
    let risk_sets: Vec<usize> = events.iter().map(last_at_risk).collect();

    let graph = Graph::new();
    let scores = graph.constant(features).dot(graph.parameter("weights", features.ncols()));
    let at_risk = scores.select(&order).cum_log_sum_exp().select(&risk_sets);
    let loss = graph.loss((at_risk - scores.select(&events)).sum())?;

    let found = minimize(&loss, loss.zeros())?;
    println!("the loss is {:?}\n{}\nweights {:.2}", loss.curvature(), found.report, found.x);

    // The partial likelihood of statsmodels' `PHReg`: see tests/fixtures/reference_examples.py.
    assert!(found.report.converged() && (found.report.value - 2_078.573_470_98).abs() < 1e-6);
    Ok(())
}
