//! Evaluates the problems for a peer in another process, so that both get the very same functions.

use crate::sets::{Set, Task};
use ndarray::Array1;
use std::error::Error;
use std::io::stdin;

fn text(numbers: &Array1<f64>) -> String {
    numbers.iter().map(|number| format!("{number:e}")).collect::<Vec<_>>().join(" ")
}

/// Lists the problems and an empty line. Then answers each line of a problem's number and a point
/// with the cost and the gradient.
pub fn serve(sets: &[Set]) -> Result<(), Box<dyn Error>> {
    for set in sets {
        for Task { case, bounds } in &set.tasks {
            let bounds =
                bounds.iter().map(|(lower, upper)| format!("\t{}\t{}", text(lower), text(upper)));
            let (start, bounds) = (text(&case.start), bounds.collect::<String>());
            println!("{}\t{}\t{:e}\t{start}{bounds}", set.name, case.name, case.target);
        }
    }
    println!();
    let tasks: Vec<&Task> = sets.iter().flat_map(|set| &set.tasks).collect();
    for line in stdin().lines() {
        let numbers: Vec<f64> = line?.split(' ').map(str::parse).collect::<Result<_, _>>()?;
        let point = numbers[1..].to_vec().into();
        let (value, gradient) = (tasks[numbers[0] as usize].case.function)(&point);
        println!("{value:e} {}", text(&gradient));
    }
    Ok(())
}
