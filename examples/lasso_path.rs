//! A cross-validated, standardised lasso on the red wines of Cortez et al. (2009). It draws the path
//! and the held-out losses into `plots/`.

use delta_secant::Error;
use delta_secant::models::LeastSquares;
use delta_secant::plot::{plot_cross_validation, plot_path};

fn main() -> Result<(), Error> {
    let wines = linfa_datasets::winequality().map_targets(|&quality| quality as f64);
    let model = LeastSquares::new(&wines.records, &wines.targets)?.with_standardization();
    let validated = model.cross_validate(5)?;
    println!("{validated}\n\n{}\n", validated.best_fit());

    let names: Vec<&str> = wines.feature_names().iter().map(String::as_str).collect();
    println!("Within one standard error of the best:");
    for (name, weight) in names.iter().zip(validated.one_standard_error_fit().weights()) {
        println!("{name:>22} {weight:>9.4}");
    }
    plot_path("plots/lasso_path.svg", "Lasso path of the wine data", &model.path()?, &names)?;
    plot_cross_validation("plots/cross_validation.svg", "Five folds of the wine data", &validated)?;
    println!("Drawn in plots/lasso_path.svg and plots/cross_validation.svg");
    Ok(())
}
