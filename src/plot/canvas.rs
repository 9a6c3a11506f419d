//! What all figures share: the chart's frame, the styles of curves, the legend and the file.

use super::axis::Axis;
use crate::error::Error;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use std::path::Path;

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
pub type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

pub const PANEL_WIDTH: u32 = 620;
const CHART_HEIGHT: u32 = 430;
const LEGEND_ROW: u32 = 22;
const FONT: &str = "sans-serif";
/// A viewer would take a file with one of these extensions for a broken image.
const OTHER_FORMATS: [&str; 13] =
    ["png", "jpg", "jpeg", "gif", "bmp", "webp", "avif", "tif", "tiff", "pdf", "eps", "ps", "svgz"];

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

/// A curve's line in the legend.
pub struct Entry {
    pub text: String,
    pub has_cross: bool,
}

/// Writes panels side by side. `draw_chart` draws the one with this number, above its legend.
pub fn write_figure(
    path: &Path,
    legends: &[Vec<Entry>],
    draw_chart: &dyn Fn(usize, &Area<'_>) -> Drawn,
) -> Result<(), Error> {
    let extension = path.extension().unwrap_or_default();
    if let Some(format) = OTHER_FORMATS.iter().find(|format| extension.eq_ignore_ascii_case(format))
    {
        let problem =
            format!("{}: figures are SVG, not {format}; end the name in .svg", path.display());
        return Err(Error::Plot(problem));
    }
    let rows = legends.iter().map(|entries| legend_rows(entries)).max().unwrap_or(0);
    let size = (PANEL_WIDTH * legends.len() as u32, CHART_HEIGHT + LEGEND_ROW * rows as u32 + 12);
    let draw = |root: &Area<'_>| {
        root.fill(&WHITE)?;
        for (index, area) in root.split_evenly((1, legends.len())).iter().enumerate() {
            let (chart, legend) = area.split_vertically(CHART_HEIGHT);
            draw_chart(index, &chart)?;
            draw_legend(&legend, &legends[index])?;
        }
        root.present()
    };
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, size).into_drawing_area())
        .map_err(|error| Error::Plot(error.to_string()))?;
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder
        .and_then(|()| std::fs::write(path, svg))
        .map_err(|error| Error::Plot(format!("{}: {error}", path.display())))
}

/// Draws the title, the grid and the two named axes.
pub fn frame<'a, 'b>(
    area: &'a Area<'b>,
    title: &str,
    [x, y]: [(&str, &Axis); 2],
) -> Drawn<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .caption(printable(title), (FONT, 21))
        .margin(10)
        .margin_right(26)
        .x_label_area_size(48)
        .y_label_area_size((30 + 8 * y.1.longest_label() as u32).max(84))
        .build_cartesian_2d(x.1.clone(), y.1.clone())?;
    chart
        .configure_mesh()
        .x_desc(x.0)
        .y_desc(y.0)
        .label_style((FONT, 17))
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.12))
        .draw()?;
    Ok(chart)
}

/// Draws the curve with this number. One that is a single point is drawn as a dot.
pub fn draw_curve(chart: &mut Chart<'_, '_>, index: usize, points: &[(f64, f64)]) -> Drawn {
    let (line, (dash, gap)) = style(index);
    chart.draw_series(DashedLineSeries::new(points.to_vec(), dash, gap, line))?;
    let alone = points.first().filter(|first| points.iter().all(|point| point == *first));
    chart.draw_series(alone.map(|&point| Circle::new(point, 4, line.filled()))).map(drop)
}

pub fn style(index: usize) -> (ShapeStyle, (u32, u32)) {
    (COLOURS[index % COLOURS.len()].stroke_width(2), DASHES[index / 4 % DASHES.len()])
}

/// The text with a space for each character that XML forbids.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

fn legend_rows(entries: &[Entry]) -> usize {
    let are_short = entries.iter().all(|entry| entry.text.chars().count() <= 26);
    entries.len().div_ceil(if are_short { 2 } else { 1 })
}

/// Below the chart, where it cannot cover a curve.
fn draw_legend(area: &Area<'_>, entries: &[Entry]) -> Drawn {
    let rows = legend_rows(entries);
    for (index, entry) in entries.iter().enumerate() {
        let (x, y) =
            (94 + 255 * (index / rows) as i32, 10 + (LEGEND_ROW as usize * (index % rows)) as i32);
        let (line, (dash, gap)) = style(index);
        area.draw(&DashedPathElement::new([(x, y), (x + 37, y)], dash, gap, line))?;
        if entry.has_cross {
            area.draw(&Cross::new((x + 18, y), 6, line))?;
        }
        area.draw(&Text::new(printable(&entry.text), (x + 46, y - 6), (FONT, 17)))?;
    }
    Ok(())
}
