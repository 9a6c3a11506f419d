//! The weights of a model against its L1 penalty.

use super::axis::Axis;
use super::canvas::{Entry, draw_curve, frame, write_figure};
use crate::error::Error;
use crate::kernel::Real;
use crate::models::{Kind, Path};
use crate::precision::widen;
use plotters::prelude::{BLACK, Color, LineSeries};

/// The number of curves that have a style of their own and a line in the legend.
const NAMED: usize = 12;

/// Writes an SVG of each weight against the L1 penalty, on a logarithmic axis unless a penalty is 0.
///
/// The legend has the twelve weights that grow largest, under their features' `names`, or their column
/// numbers if `names` is empty. The others are grey. Missing folders are created.
///
/// ```
/// use delta_secant::models::LeastSquares;
/// use delta_secant::ndarray::array;
///
/// let features = array![[1.0, 0.3], [2.0, -0.1], [3.0, 0.2], [4.0, 0.0]];
/// let path = LeastSquares::new(&features, [2.1, 3.9, 6.2, 7.8])?.path()?;
/// # let folder = tempfile::tempdir().unwrap();
/// # let file = folder.path().join("path.svg");
/// delta_secant::plot::plot_path(file, "Lasso", &path, &["dose", "age"])?;
/// # Ok::<(), delta_secant::Error>(())
/// ```
///
/// # Errors
/// If there are names but not one for each feature, or the file is named as another format or
/// cannot be written.
pub fn plot_path<K: Kind, F: Real>(
    file: impl AsRef<std::path::Path>,
    title: &str,
    path: &Path<K, F>,
    names: &[&str],
) -> Result<(), Error> {
    let (features, classes) = path.fits()[0].shape();
    if !names.is_empty() && names.len() != features {
        return Err(Error::Plot(format!(
            "there are {} names for {features} features",
            names.len()
        )));
    }
    let (penalties, weights) = (path.penalties().iter().map(|&l1| widen(l1)), path.weights());
    let curve = |weight: usize| {
        let mut points: Vec<(f64, f64)> =
            penalties.clone().zip(weights.column(weight).mapv(widen)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points
    };
    let sizes = weights
        .columns()
        .into_iter()
        .map(|column| column.fold(0.0, |most, &w| widen(w).abs().max(most)));
    let mut used: Vec<(usize, f64)> = sizes.enumerate().filter(|(_, size)| *size > 0.0).collect();
    used.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (named, others) = used.split_at(used.len().min(NAMED));
    let entry = |&(weight, _): &(usize, f64)| {
        let feature = weight / classes;
        let name =
            names.get(feature).map_or_else(|| format!("column {feature}"), |&name| name.to_owned());
        Entry {
            text: if classes > 1 { format!("{name}, class {}", weight % classes) } else { name },
            has_cross: false,
        }
    };

    let ends = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    let (least, most) = penalties.clone().fold((f64::INFINITY, 0.0), ends);
    let (lowest, highest) = weights.iter().map(|&weight| widen(weight)).fold((0.0, 0.0), ends);
    let (x, y) = (Axis::around(least, most, least > 0.0), Axis::around(lowest, highest, false));
    write_figure(file.as_ref(), &[named.iter().map(entry).collect()], &|_, area| {
        let mut chart = frame(area, title, [("L1 penalty", &x), ("weight", &y)])?;
        for &(weight, _) in others {
            chart.draw_series(LineSeries::new(curve(weight), BLACK.mix(0.25)))?;
        }
        named
            .iter()
            .enumerate()
            .try_for_each(|(index, &(weight, _))| draw_curve(&mut chart, index, &curve(weight)))
    })
}
