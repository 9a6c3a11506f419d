//! The README's figure: what a user gains by swapping the line search.

use crate::profile::Panel;
use crate::support::geometric_mean;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::error::Error;

/// Our default and all of argmin's searches, as positions in a panel.
const SHOWN: [usize; 5] = [0, 3, 4, 5, 6];
/// A bar of queries is cut off at this multiple of ours.
const LONGEST: f64 = 5.0;
/// In pixels.
const ROW_HEIGHT: i32 = 17;
const BAR_WIDTH: f64 = 250.0;
const NAME_COLUMN: i32 = 160;
const COLUMNS: [i32; 2] = [330, 650];

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn write(canvas: &Canvas<'_>, text: &str, at: (i32, i32), size: u32) -> Result<(), Box<dyn Error>> {
    let style = TextStyle::from(("sans-serif", size)).pos(Pos::new(HPos::Left, VPos::Center));
    Ok(canvas.draw(&Text::new(text, at, style))?)
}

/// The share of the full width and the label, for each of a search's two bars.
fn bars(panel: &Panel, search: usize) -> [(f64, String); 2] {
    let solved = panel.queries.iter().filter(|row| row[search].is_some()).count();
    let ratios = panel.queries.iter().filter_map(|row| Some(row[search]? as f64 / row[0]? as f64));
    let ratio = geometric_mean(ratios);
    let note = if ratio > LONGEST { ", cut off" } else { "" };
    [
        (solved as f64 / panel.queries.len() as f64, solved.to_string()),
        ((ratio / LONGEST).min(1.0), format!("{ratio:.1}×{note}")),
    ]
}

/// A group of bars for each panel's solver.
pub fn draw(path: &str, panels: &[Panel]) -> Result<(), Box<dyn Error>> {
    let group_height = ROW_HEIGHT * (SHOWN.len() as i32 + 1);
    let height = 48 + group_height * panels.len() as i32;
    let canvas = SVGBackend::new(path, (1010, height as u32)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let solved = format!("Convex solved, of {} (more is better)", panels[0].queries.len());
    let headings = [
        "argmin's solver",
        "Line search",
        &solved,
        "Queries ÷ ours if both solve (less is better)",
    ];
    for (heading, left) in headings.into_iter().zip([10, NAME_COLUMN, COLUMNS[0], COLUMNS[1]]) {
        write(&canvas, heading, (left, 22), 19)?;
    }
    for (panel, top) in panels.iter().zip((56..).step_by(group_height as usize)) {
        write(&canvas, &panel.title, (10, top), 18)?;
        for (search, y) in SHOWN.into_iter().zip((top..).step_by(ROW_HEIGHT as usize)) {
            let is_ours = search == 0;
            let name = format!("{}{}", panel.names[search], if is_ours { " (ours)" } else { "" });
            write(&canvas, &name, (NAME_COLUMN, y), 16)?;
            let colour = if is_ours { RGBColor(0, 114, 178) } else { RGBColor(185, 185, 185) };
            for ((share, label), left) in bars(panel, search).into_iter().zip(COLUMNS) {
                let right = left + (share * BAR_WIDTH) as i32;
                canvas.draw(&Rectangle::new([(left, y - 7), (right, y + 6)], colour.filled()))?;
                write(&canvas, &label, (right + 6, y), 16)?;
            }
        }
    }
    Ok(canvas.present()?)
}
