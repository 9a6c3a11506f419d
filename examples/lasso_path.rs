//! Draws the lasso path of the diabetes data of Efron et al. (2004) into `plots/lasso_path.svg`, and
//! picks the penalty that predicts held-out rows best.

use delta_secant::Error;
use delta_secant::models::LeastSquares;
use delta_secant::ndarray::Axis;
use delta_secant::plot::plot_path;

const NAMES: [&str; 10] = ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"];

fn main() -> Result<(), Error> {
    let patients = linfa_datasets::diabetes();
    let part = |rows: Vec<usize>| {
        (patients.records.select(Axis(0), &rows), patients.targets.select(Axis(0), &rows))
    };
    let (held_out, kept) = (0..patients.targets.len()).partition(|row| row % 4 == 0);
    let ((features, progression), (new_features, new_progression)) = (part(kept), part(held_out));

    let path = LeastSquares::new(&features, &progression)?.path()?;
    plot_path("plots/lasso_path.svg", "Lasso path of the diabetes data", &path, &NAMES)?;

    let (mut least_error, mut best) = (f64::INFINITY, 0);
    println!("{:>8} {:>8} {:>9} {:>15}", "l1", "weights", "gap", "held-out error");
    for (index, (l1, fit)) in path.penalties().iter().zip(path.fits()).enumerate() {
        let residuals = fit.predict(&new_features)? - &new_progression;
        let error = (residuals.pow2().sum() / residuals.len() as f64).sqrt();
        if error < least_error {
            (least_error, best) = (error, index);
        }
        if index % 11 == 0 {
            println!("{l1:>8.2} {:>8} {:>9.1e} {error:>15.2}", fit.nonzero_count(), fit.gap());
        }
    }
    println!("\nThe least error, {least_error:.2}, is at l1 = {:.2}:", path.penalties()[best]);
    for (name, weight) in NAMES.iter().zip(path.fits()[best].weights()) {
        println!("{name:>8} {weight:>8.1}");
    }
    println!("The path is drawn in plots/lasso_path.svg");
    Ok(())
}
