//! The time of a five-fold cross-validation over that of one path, on one thread.

mod common;
#[path = "../tests/common/mod.rs"]
mod shared;

use common::{fastest, on_threads};
use delta_secant::models::{Kind, LeastSquares, Logistic, Model};
use delta_secant::{Error, csr_from_dense};
use shared::data::{regression, wine};

fn compare<K: Kind>(name: &str, model: Model<'_, K>) {
    let model = model.with_standardization();
    let mut path = || model.path().unwrap().penalties()[0];
    let mut folds = || model.cross_validate(5).unwrap().mean_losses()[0];
    // Short jobs need more rounds to meet a quiet machine.
    let rounds = (0.1 / fastest(1, 1, [&mut path])[0]).max(3.0) as usize;
    let [path, folds] = on_threads(1, || fastest(rounds, 1, [&mut path, &mut folds]));
    println!("| {name} | {:.1} | {:.1} | {:.1} |", 1e3 * path, 1e3 * folds, folds / path);
}

fn main() -> Result<(), Error> {
    println!("| Model | Path, ms | Five folds, ms | Ratio |\n|---|---|---|---|");
    let (features, quality) = wine();
    compare("Lasso, wine", LeastSquares::new(&features, quality.mapv(|score| score as f64))?);
    compare("Logistic, wine", Logistic::new(&features, quality.mapv(|score| score > 5))?);
    for (rows, columns, threshold) in
        [(50_000, 20, 0.0), (5000, 200, 0.0), (100, 3000, 0.0), (10_000, 300, 2.0)]
    {
        let (features, targets) = regression(rows, columns, 0);
        let sparse = csr_from_dense(features.mapv(|x| if x.abs() > threshold { x } else { 0.0 }))?;
        let (layout, data): (_, delta_secant::autodiff::Data<'_>) =
            if threshold > 0.0 { (", sparse", (&sparse).into()) } else { ("", (&features).into()) };
        let name = |model: &str| format!("{model}, {rows} × {columns}{layout}");
        compare(&name("Lasso"), LeastSquares::new(data.clone(), &targets)?);
        compare(&name("Logistic"), Logistic::new(data, targets.mapv(|y| y > 0.0))?);
    }
    Ok(())
}
