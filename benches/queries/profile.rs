//! Performance profiles (Dolan and Moré, 2002): the share of problems that a method solves within a
//! multiple of the fewest queries that any method needs.

use plotters::coord::Shift;
use plotters::prelude::*;
use std::error::Error;

pub struct Panel {
    pub title: String,
    pub names: Vec<&'static str>,
    /// For each problem, each method's queries; `None` if it failed.
    pub queries: Vec<Vec<Option<usize>>>,
}

/// The widest ratio shown is 2 to this power.
const DOUBLINGS: f64 = 5.0;

/// Okabe and Ito's colours. Our methods come first and are drawn thicker.
fn style(method: usize, ours: usize) -> ShapeStyle {
    let shades = [
        (0, 114, 178),
        (86, 180, 233),
        (0, 158, 115),
        (213, 94, 0),
        (230, 159, 0),
        (204, 121, 167),
        (0, 0, 0),
    ];
    let (red, green, blue) = shades[if method < ours { method } else { method - ours + 3 }];
    RGBColor(red, green, blue).stroke_width(if method < ours { 3 } else { 2 })
}

impl Panel {
    fn share(&self, method: usize, ratio: f64) -> f64 {
        let is_within = |row: &&Vec<Option<usize>>| {
            row[method]
                .zip(row.iter().flatten().min())
                .is_some_and(|(own, &best)| own as f64 <= ratio * best as f64)
        };
        self.queries.iter().filter(is_within).count() as f64 / self.queries.len() as f64
    }

    fn style(&self, method: usize) -> ShapeStyle {
        style(method, self.names.len() / 2)
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> Result<(), Box<dyn Error>> {
        let mut builder = ChartBuilder::on(area);
        builder
            .caption(&self.title, ("sans-serif", 20))
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(58);
        let mut chart = builder.build_cartesian_2d(0.0..DOUBLINGS, 0.0..1.02)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc("queries ÷ the fewest")
            .y_desc("share of problems solved")
            .label_style(("sans-serif", 16));
        mesh.x_labels(6).y_labels(6).light_line_style(TRANSPARENT).max_light_lines(1);
        mesh.x_label_formatter(&|doublings| format!("{:.0}", doublings.exp2())).draw()?;
        for method in (0..self.names.len()).rev() {
            let doublings = (0..=100).map(|i| DOUBLINGS * f64::from(i) / 100.0);
            let points =
                doublings.map(|doublings| (doublings, self.share(method, doublings.exp2())));
            chart.draw_series(LineSeries::new(points, self.style(method)))?;
        }
        Ok(())
    }
}

/// Five panels, and in the sixth place the legends of the first and the last.
pub fn draw(path: &str, panels: &[Panel]) -> Result<(), Box<dyn Error>> {
    let root = SVGBackend::new(path, (1260, 720)).into_drawing_area();
    root.fill(&WHITE)?;
    let areas = root.split_evenly((2, 3));
    for (panel, area) in panels.iter().zip(&areas) {
        panel.draw(area)?;
    }
    let (legend, mut y) = (&areas[5], 16);
    for (heading, panel) in
        [("In argmin's solvers, convex problems", &panels[0]), ("One variable", &panels[4])]
    {
        legend.draw(&Text::new(heading, (50, y), ("sans-serif", 18)))?;
        for (method, name) in panel.names.iter().enumerate() {
            y += 24;
            legend.draw(&PathElement::new([(50, y + 6), (90, y + 6)], panel.style(method)))?;
            legend.draw(&Text::new(*name, (100, y), ("sans-serif", 17)))?;
        }
        y += 34;
    }
    Ok(root.present()?)
}
