//! Costs computed elsewhere drive a line search. Here "elsewhere" is four threads that each hold a
//! shard of the data; a GPU or a cluster job takes their place in the same way.

use delta_secant::{Error, QuasiExactLineSearch};
use std::sync::mpsc;

fn main() -> Result<(), Error> {
    // φ(α) = Σ cosh(α − observation), from α = 0.
    let observations: Vec<f64> = (0..4000).map(|i| 40.0 + f64::from(i) / 1000.0).collect();
    let slope_at_zero: f64 = observations.iter().map(|x| (-x).sinh()).sum();

    std::thread::scope(|scope| {
        let workers: Vec<_> = (observations.chunks(1000))
            .map(|shard| {
                let ((send_step, steps), (send_cost, costs)) =
                    (mpsc::channel::<f64>(), mpsc::channel());
                scope.spawn(move || {
                    let cost = |step: f64| shard.iter().map(|x| (step - x).cosh()).sum::<f64>();
                    steps.iter().try_for_each(|step| send_cost.send(cost(step)))
                });
                (send_step, costs)
            })
            .collect();
        // A worker that has died gives NaN, which the search takes as a point to stay away from.
        let total_cost = |step: f64| -> f64 {
            workers.iter().for_each(|(send_step, _)| send_step.send(step).unwrap_or(()));
            workers.iter().map(|(_, costs)| costs.recv().unwrap_or(f64::NAN)).sum()
        };

        let mut search = QuasiExactLineSearch::new().start(total_cost(0.0), slope_at_zero)?;
        while let Some(step) = search.ask() {
            let cost = total_cost(step);
            println!("step {step:>10.3e} costs {cost:.3e}");
            search.tell(cost);
        }
        let step = search.result();
        println!("{}: step {:.3}, after {} queries", step.outcome, step.length, step.queries);
        Ok(())
    })
}
