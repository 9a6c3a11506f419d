//! The lowest loss against the number of queries.

use super::axis::Axis;
use super::canvas::{Chart, Drawn, Entry, PANEL_WIDTH, draw_curve, frame, style, write_figure};
use crate::error::Error;
use crate::trace::Trace;
use plotters::element::Cross;
use std::path::Path;

/// Writes an SVG of the lowest loss against the number of queries, with a curve for each trace.
///
/// The loss axis is logarithmic unless a loss is zero or less. A failed run ends in a cross.
/// Missing folders are created.
///
/// # Errors
/// If no trace has a finite loss, or the file is named as another format, such as PNG, or cannot
/// be written.
pub fn plot_traces(path: impl AsRef<Path>, title: &str, traces: &[Trace]) -> Result<(), Error> {
    plot_panels(path, &[(title, traces)])
}

/// As [`plot_traces`], with several titled panels side by side on the same axes.
///
/// # Errors
/// As for [`plot_traces`].
pub fn plot_panels(path: impl AsRef<Path>, panels: &[(&str, &[Trace])]) -> Result<(), Error> {
    let traces = panels.iter().flat_map(|panel| panel.1);
    let losses = traces.clone().flat_map(Trace::losses).copied().filter(|loss| loss.is_finite());
    let (Some(lowest), Some(highest)) = (losses.clone().reduce(f64::min), losses.reduce(f64::max))
    else {
        return Err(Error::Plot("no trace has a finite loss".to_owned()));
    };
    let queries = traces.map(Trace::queries).max().unwrap_or(1);
    let (x, y) = (Axis::counts(queries), Axis::around(lowest, highest, lowest > 0.0));
    let legends: Vec<Vec<Entry>> =
        panels.iter().map(|panel| panel.1.iter().map(entry).collect()).collect();
    write_figure(path.as_ref(), &legends, &|panel, area| {
        let (title, traces) = panels[panel];
        let mut chart =
            frame(area, title, [("cost + gradient queries", &x), ("lowest loss so far", &y)])?;
        // At most a few points are drawn for each pixel.
        let stride = queries.div_ceil(4 * PANEL_WIDTH as usize);
        traces
            .iter()
            .enumerate()
            .try_for_each(|(index, trace)| draw_trace(&mut chart, index, trace, stride))
    })
}

fn draw_trace(chart: &mut Chart<'_, '_>, index: usize, trace: &Trace, stride: usize) -> Drawn {
    let losses = trace.losses();
    // Only the ends of level stretches are drawn.
    let is_corner = |i: &usize| {
        let level = |other: usize| losses.get(other) == Some(&losses[*i]);
        losses[*i].is_finite() && !(level(i.wrapping_sub(stride)) && level(i + stride))
    };
    let indices = (0..losses.len()).step_by(stride).chain(losses.len().checked_sub(1));
    let points: Vec<_> = indices.filter(is_corner).map(|i| ((i + 1) as f64, losses[i])).collect();
    draw_curve(chart, index, &points)?;
    let end = points.last().filter(|_| trace.failure().is_some());
    // Sizes differ so that runs which fail at the same place all show.
    let cross = |&end| Cross::new(end, 12 - 4 * (index as i32 % 3), style(index).0);
    chart.draw_series(end.map(cross)).map(drop)
}

fn entry(trace: &Trace) -> Entry {
    let text = match trace.failure() {
        Some(_) => format!("{}: failed after {} queries", trace.label(), trace.queries()),
        None => trace.label().to_owned(),
    };
    Entry { text, has_cross: trace.failure().is_some() }
}
