//! SVG figures of loss against queries, drawn with plotters.
//!
//! ```
//! use delta_secant::models::SoftmaxLoss;
//! use delta_secant::trace::Recorder;
//!
//! let (loss, recorder) = (SoftmaxLoss::new(0).logarithm(), Recorder::new("L-BFGS"));
//! delta_secant::minimize(&recorder.wrap(loss.clone()), loss.start())?;
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("loss.svg");
//! delta_secant::plot::plot_traces(path, "Softmax loss", &[recorder.trace()])?;
//! # Ok::<(), delta_secant::Error>(())
//! ```

use crate::error::Error;
use crate::trace::Trace;
use plotters::coord::Shift;
use plotters::prelude::*;
use std::path::Path;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

const PANEL_WIDTH: u32 = 620;
const CHART_HEIGHT: u32 = 430;
const LEGEND_ROW: u32 = 22;
const FONT: &str = "sans-serif";

/// Okabe and Ito's colours, which stay apart in every common kind of colour blindness. Their yellow
/// is too faint on white. Dashes tell the curves apart in black and white too.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
/// Lengths of a dash and a gap, in pixels.
const DASHES: [(u32, u32); 3] = [(100_000, 0), (9, 5), (3, 4)];

/// Writes an SVG of the lowest loss against the number of queries, with a curve for each trace.
///
/// The loss axis is logarithmic unless a loss is zero or less. A failed run ends in a cross.
/// Missing folders are created.
///
/// # Errors
/// If no trace has a finite loss, or the file cannot be written.
pub fn plot_traces(path: impl AsRef<Path>, title: &str, traces: &[Trace]) -> Result<(), Error> {
    plot_panels(path, &[(title, traces)])
}

/// As [`plot_traces`], with several titled panels side by side on the same axes.
///
/// # Errors
/// As for [`plot_traces`].
pub fn plot_panels(path: impl AsRef<Path>, panels: &[(&str, &[Trace])]) -> Result<(), Error> {
    let axes = Axes::around(panels.iter().flat_map(|panel| panel.1))
        .ok_or_else(|| Error::Plot("no trace has a finite loss".to_owned()))?;
    let legend_rows =
        panels.iter().map(|panel| panel.1.len().div_ceil(legend_columns(panel.1))).max();
    let size = (
        PANEL_WIDTH * panels.len() as u32,
        CHART_HEIGHT + LEGEND_ROW * legend_rows.unwrap_or(0) as u32 + 12,
    );
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, size).into_drawing_area(), panels, &axes)
        .map_err(|error| Error::Plot(error.to_string()))?;

    let path = path.as_ref();
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder
        .and_then(|()| std::fs::write(path, svg))
        .map_err(|error| Error::Plot(format!("{}: {error}", path.display())))
}

/// The ranges of all panels. Heights are decimal exponents on a logarithmic axis.
struct Axes {
    queries: usize,
    logarithmic: bool,
    heights: std::ops::Range<f64>,
}

impl Axes {
    fn around<'a>(traces: impl Iterator<Item = &'a Trace> + Clone) -> Option<Self> {
        let losses =
            traces.clone().flat_map(Trace::losses).copied().filter(|loss| loss.is_finite());
        let (lowest, highest) = (losses.clone().reduce(f64::min)?, losses.reduce(f64::max)?);
        let mut axes = Self {
            queries: traces.map(Trace::queries).max()?,
            logarithmic: lowest > 0.0,
            heights: 0.0..1.0,
        };
        let (bottom, top) = (axes.height(lowest), axes.height(highest));
        // The second term keeps a constant loss from giving an empty range.
        let margin = 0.04 * (top - bottom) + 1e-9 * (top.abs() + bottom.abs()).max(1e-9);
        axes.heights = bottom - margin..top + margin;
        Some(axes)
    }

    fn height(&self, loss: f64) -> f64 {
        // The clamp keeps the range's width finite.
        if self.logarithmic { loss.log10() } else { loss.clamp(-1e300, 1e300) }
    }

    fn tick(&self, height: f64) -> String {
        let digits = if self.heights.end - self.heights.start < 0.01 { 5 } else { 2 };
        match self.logarithmic {
            true if (height - height.round()).abs() < 1e-9 && digits == 2 => {
                format!("1e{}", height.round() as i32)
            }
            true => format!("{:.digits$e}", 10.0_f64.powf(height)),
            false => format!("{height:.digits$e}"),
        }
    }
}

fn draw(root: &Area<'_>, panels: &[(&str, &[Trace])], axes: &Axes) -> Drawn {
    root.fill(&WHITE)?;
    for (area, (title, traces)) in root.split_evenly((1, panels.len())).iter().zip(panels) {
        let (chart, legend) = area.split_vertically(CHART_HEIGHT);
        draw_chart(&chart, title, traces, axes)?;
        draw_legend(&legend, traces)?;
    }
    root.present()
}

fn style(index: usize) -> (ShapeStyle, (u32, u32)) {
    (COLOURS[index % COLOURS.len()].stroke_width(2), DASHES[index / 4 % DASHES.len()])
}

fn draw_chart(area: &Area<'_>, title: &str, traces: &[Trace], axes: &Axes) -> Drawn {
    let mut chart = ChartBuilder::on(area)
        .caption(title, (FONT, 21))
        .margin(10)
        .margin_right(26)
        .x_label_area_size(48)
        .y_label_area_size(84)
        .build_cartesian_2d(0.0..axes.queries as f64, axes.heights.clone())?;
    chart
        .configure_mesh()
        .x_desc("cost + gradient queries")
        .y_desc("lowest loss so far")
        .x_labels(6)
        .x_label_formatter(&|queries| format!("{queries}"))
        .y_labels(9)
        .y_label_formatter(&|&height| axes.tick(height))
        .label_style((FONT, 17))
        .max_light_lines(1)
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.12))
        .draw()?;
    for (index, trace) in traces.iter().enumerate() {
        let (line, (dash, gap)) = style(index);
        let losses = trace.losses();
        // Only the ends of level stretches are drawn, and at most a few points per pixel.
        let stride = axes.queries.div_ceil(4 * PANEL_WIDTH as usize);
        let is_corner = |i: &usize| {
            let level = |other: usize| losses.get(other) == Some(&losses[*i]);
            losses[*i].is_finite() && !(level(i.wrapping_sub(stride)) && level(i + stride))
        };
        let indices = (0..losses.len()).step_by(stride).chain(losses.len().checked_sub(1));
        let points: Vec<_> =
            indices.filter(is_corner).map(|i| ((i + 1) as f64, axes.height(losses[i]))).collect();
        chart.draw_series(DashedLineSeries::new(points.clone(), dash, gap, line))?;
        let end = points.last().filter(|_| trace.failure().is_some());
        // Sizes differ so that runs which fail at the same place all show.
        chart.draw_series(end.map(|&end| Cross::new(end, 12 - 4 * (index as i32 % 3), line)))?;
    }
    Ok(())
}

fn legend_text(trace: &Trace) -> String {
    match trace.failure() {
        Some(_) => format!("{}: failed after {} queries", trace.label(), trace.queries()),
        None => trace.label().to_owned(),
    }
}

fn legend_columns(traces: &[Trace]) -> usize {
    if traces.iter().all(|trace| legend_text(trace).chars().count() <= 26) { 2 } else { 1 }
}

/// Below the chart, where it cannot cover a curve.
fn draw_legend(area: &Area<'_>, traces: &[Trace]) -> Drawn {
    let rows = traces.len().div_ceil(legend_columns(traces));
    for (index, trace) in traces.iter().enumerate() {
        let (x, y) =
            (94 + 255 * (index / rows) as i32, 10 + (LEGEND_ROW as usize * (index % rows)) as i32);
        let (line, (dash, gap)) = style(index);
        area.draw(&plotters::element::DashedPathElement::new(
            [(x, y), (x + 37, y)],
            dash,
            gap,
            line,
        ))?;
        if trace.failure().is_some() {
            area.draw(&Cross::new((x + 18, y), 6, line))?;
        }
        area.draw(&Text::new(legend_text(trace), (x + 46, y - 6), (FONT, 17)))?;
    }
    Ok(())
}
