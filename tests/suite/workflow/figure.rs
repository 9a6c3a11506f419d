//! Traces, and the plots of traces and of paths.

use crate::common::assert_names;
use crate::common::problems::Case;
use argmin::core::{CostFunction, Gradient};
use delta_secant::models::Multinomial;
use delta_secant::plot::{plot_path, plot_traces};
use delta_secant::trace::{Recorder, Trace};
use ndarray::array;

/// A gradient query, and then these costs.
fn trace_of(costs: &[f64]) -> Trace {
    let recorder = Recorder::new("a <run>").with_budget(1 + costs.len());
    let problem = recorder.wrap(Case::separable("identity", array![0.0], 0.0, |x| (x, 1.0)));
    problem.gradient(&array![0.0]).unwrap();
    costs.iter().for_each(|&cost| drop(problem.cost(&array![cost])));
    assert_names(problem.cost(&array![0.0]), &["budget"]);
    recorder.trace()
}

#[test]
fn a_trace_counts_each_kind_of_query_and_keeps_the_lowest_loss() {
    let trace = trace_of(&[5.0, f64::NAN, 7.0, 2.0]);
    assert_eq!(trace.losses(), [f64::INFINITY, 5.0, 5.0, 5.0, 2.0]);
    assert_eq!((trace.cost_queries(), trace.gradient_queries(), trace.queries()), (4, 1, 5));
}

#[test]
fn any_trace_with_a_finite_loss_can_be_plotted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new folder").join("loss.svg");
    let runs: [&[f64]; 7] = [
        &[1.0],
        &[0.0],
        &[3.0, -2.0],
        &[1e308, 5e-324],
        &[f64::MAX, f64::MIN],
        &[1.0, 1.0 - 1e-16],
        &[1e-300, 0.0],
    ];
    for costs in runs {
        plot_traces(&path, "title", &[trace_of(costs).with_failure("gave up"), trace_of(&[])])
            .unwrap();
        let svg = std::fs::read_to_string(&path).unwrap();
        assert!(svg.contains("a &lt;run&gt;: failed after") && !svg.contains("NaN"), "{costs:?}");
    }
    assert_names(plot_traces(&path, "title", &[trace_of(&[f64::NAN])]), &["no trace"]);
    assert_names(plot_traces(folder.path(), "title", &[trace_of(&[1.0])]), &["cannot plot"]);
}

fn svg_of(title: &str, trace: Trace) -> String {
    let folder = tempfile::tempdir().unwrap();
    plot_traces(folder.path().join("loss.svg"), title, &[trace]).unwrap();
    std::fs::read_to_string(folder.path().join("loss.svg")).unwrap()
}

/// The labels of the ticks on the loss axis, and on the axis of queries.
fn ticks(svg: &str) -> [Vec<&str>; 2] {
    ["end", "middle"].map(|anchor| {
        let texts =
            svg.split("<text").filter(|text| text.contains(&format!(r#"text-anchor="{anchor}""#)));
        let labels = texts.filter_map(|text| Some(text.split(['>', '<']).nth(1)?.trim()));
        labels.filter(|label| label.parse::<f64>().is_ok()).collect()
    })
}

#[test]
fn ticks_are_round_and_distinct_however_narrow_the_range() {
    let svg = svg_of("title", trace_of(&[-1000.0, -1001.0]));
    assert_eq!(ticks(&svg)[0], ["-1001.0", "-1000.8", "-1000.6", "-1000.4", "-1000.2", "-1000.0"]);
    let ranges = [
        [1000.001, 1000.0],
        [3e-9, 2e-9],
        [40.0, 0.7],
        [1e40, 1e-8],
        [-1e20, -1.00001e20],
        [5.0, 5.0],
        [0.0, 0.0],
    ];
    for costs in ranges {
        let svg = svg_of("title", trace_of(&costs));
        let labels = &ticks(&svg)[0];
        let values: Vec<f64> = labels.iter().map(|label| label.parse().unwrap()).collect();
        assert!(values.len() >= 3 && values.is_sorted_by(|a, b| a < b), "{labels:?}");
        assert!(labels.iter().all(|label| label.len() <= 12), "{labels:?}");
    }
}

#[test]
fn a_single_query_is_a_visible_point_between_whole_ticks() {
    let recorder = Recorder::new("one query");
    recorder
        .wrap(Case::separable("identity", array![0.0], 0.0, |x| (x, 1.0)))
        .cost(&array![0.6])
        .unwrap();
    let svg = svg_of("title", recorder.trace());
    assert!(svg.contains("<circle"));
    assert_eq!(ticks(&svg)[1], ["0", "1", "2"]);
}

#[test]
fn characters_that_xml_forbids_do_not_reach_the_file() {
    let svg = svg_of("a\u{1}b\u{ffff}c\u{1b}", trace_of(&[2.0, 1.0]).with_failure("\0"));
    assert!(svg.contains("a b c") && svg.chars().all(|c| c == '\n' || !c.is_control()));
}

#[test]
fn a_path_is_drawn_with_the_names_of_its_features() {
    let (folder, (features, species)) = (tempfile::tempdir().unwrap(), crate::common::data::iris());
    let (file, model) = (
        folder.path().join("path.svg"),
        Multinomial::new(&features, &species).unwrap().with_l2(1.0).unwrap(),
    );
    let names = ["sepal length", "sepal width", "petal length", "petal width"];
    for penalties in [&[50.0, 5.0, 0.5][..], &[5.0, 0.0], &[5.0]] {
        plot_path(&file, "Irises", &model.path_at(penalties).unwrap(), &names).unwrap();
        let svg = std::fs::read_to_string(&file).unwrap();
        assert!(svg.contains("petal length, class 0") && !svg.contains("NaN"), "{penalties:?}");
    }
    assert_names(
        plot_path(&file, "Irises", &model.path_at([1e9]).unwrap(), &names[..2]),
        &["2 names", "4 features"],
    );
}

#[test]
fn svg_is_not_written_under_the_name_of_another_format() {
    let (folder, traces) = (tempfile::tempdir().unwrap(), [trace_of(&[2.0, 1.0])]);
    for name in ["loss.png", "loss.PDF", "loss.svg.jpg"] {
        assert_names(plot_traces(folder.path().join(name), "Loss", &traces), &[name, ".svg"]);
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    for name in ["loss.SVG", "loss", "step_0.5"] {
        plot_traces(folder.path().join(name), "Loss", &traces).unwrap();
    }
}
