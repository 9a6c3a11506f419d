//! The held-out loss of a cross-validation against its penalty.

use super::axis::Axis;
use super::canvas::{Entry, draw_curve, frame, style, write_figure};
use crate::error::Error;
use crate::kernel::Real;
use crate::models::{CrossValidation, Kind};
use crate::precision::widen;
use crate::report::Readable;
use plotters::prelude::{Color, PathElement};

/// Writes an SVG of the mean held-out loss against the penalty, with bars of one standard error, and a
/// line at each of the two choices.
///
/// There is a curve over the L1 penalty for each L2 penalty or, if only the latter varies, one over that.
/// Missing folders are created.
///
/// # Errors
/// If the file's name ends as that of another format, or it cannot be written.
pub fn plot_cross_validation<K: Kind, F: Real>(
    file: impl AsRef<std::path::Path>,
    title: &str,
    validated: &CrossValidation<K, F>,
) -> Result<(), Error> {
    let lists = [
        validated.penalties(),
        validated.l2_penalties(),
        validated.mean_losses(),
        validated.standard_errors(),
    ];
    let choices = [validated.best_index(), validated.one_standard_error_index()];
    draw(file.as_ref(), title, lists.map(|list| list.iter().copied().map(widen).collect()), choices)
}

fn draw(
    file: &std::path::Path,
    title: &str,
    lists: [Vec<f64>; 4],
    choices: [usize; 2],
) -> Result<(), Error> {
    let [l1, l2, means, errors] = &lists;
    let is_over_l1 = l1.iter().any(|&penalty| penalty != l1[0]);
    let ((name, across), (other_name, other)) = if is_over_l1 {
        (("L1 penalty", l1), ("l2", l2))
    } else {
        (("L2 penalty", l2), ("l1", l1))
    };
    let mut shown: Vec<usize> =
        (0..means.len()).filter(|&i| (means[i] + errors[i]).is_finite()).collect();
    shown.sort_by(|&a, &b| other[a].total_cmp(&other[b]).then(across[a].total_cmp(&across[b])));
    let curves: Vec<&[usize]> = shown.chunk_by(|&a, &b| other[a] == other[b]).collect();
    let ends = |values: &mut dyn Iterator<Item = f64>| {
        values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
    };
    let (least, most) = ends(&mut across.iter().copied());
    let bar = |i: usize| [means[i] - errors[i], means[i] + errors[i]];
    let (lowest, highest) =
        ends(&mut shown.iter().flat_map(|&i| bar(i)).chain([means[choices[0]]]));
    let (x, y) = (Axis::around(least, most, least > 0.0), Axis::around(lowest, highest, false));

    let texts =
        curves.iter().map(|curve| format!("{other_name} = {:.3}", Readable(other[curve[0]])));
    let texts = texts.chain(["least loss", "within one standard error"].map(str::to_owned));
    write_figure(
        file,
        &[texts.map(|text| Entry { text, has_cross: false }).collect()],
        &|_, area| {
            let mut chart = frame(area, title, [(name, &x), ("mean held-out loss", &y)])?;
            for (index, curve) in curves.iter().enumerate() {
                let faint = style(index).0.color.mix(0.3);
                chart.draw_series(
                    curve
                        .iter()
                        .map(|&i| PathElement::new(bar(i).map(|end| (across[i], end)), faint)),
                )?;
                draw_curve(
                    &mut chart,
                    index,
                    &curve.iter().map(|&i| (across[i], means[i])).collect::<Vec<_>>(),
                )?;
            }
            (curves.len()..).zip(choices).try_for_each(|(index, i)| {
                draw_curve(&mut chart, index, &[(across[i], lowest), (across[i], highest)])
            })
        },
    )
}
