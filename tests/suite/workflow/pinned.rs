//! What other libraries find on two small real tables. `peers/pin.py` and `peers/pin_models.py` write
//! the fixtures.

use ndarray::{Array1, Array2};
use serde_json::Value;
use std::sync::LazyLock;

static FIXTURE: LazyLock<Value> = LazyLock::new(|| {
    let read = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    let mut all = read(include_str!("../../fixtures/reference_statistics.json"));
    all["optima"] = read(include_str!("../../fixtures/reference_models.json"));
    all
});

/// The list at a path such as `poisson/robust/errors`.
pub fn list(path: &str) -> Array1<f64> {
    let entries = FIXTURE.pointer(&format!("/{path}")).unwrap().as_array().unwrap();
    entries.iter().map(|entry| entry.as_f64().unwrap()).collect()
}

pub fn matrix(path: &str, columns: usize) -> Array2<f64> {
    let entries = list(path);
    let rows = entries.len() / columns;
    entries.into_shape_with_order((rows, columns)).unwrap()
}

/// Age, chronic conditions, years of school, income and sex.
pub fn survey() -> Array2<f64> {
    matrix("features", 5)
}

/// Runs `$check(name, model)` on the survey for each family, with weights and offsets.
macro_rules! for_each_family {
    ($check:ident) => {{
        use super::pinned::{list, survey};
        use delta_secant::models::{LeastSquares, Logistic, Poisson, Tweedie};
        let y = |name: &str| list(&format!("{name}/targets"));
        let (weights, offsets) = (&list("weights"), &list("offsets"));
        macro_rules! check {
            ($name:literal, $model:expr) => {
                $check($name, $model?.with_sample_weights(weights)?.with_offsets(offsets)?)?
            };
        }
        check!("squares", LeastSquares::new(survey(), y("squares")));
        check!("logistic", Logistic::new(survey(), y("logistic").mapv(|y| y > 0.0)));
        check!("poisson", Poisson::new(survey(), y("poisson")));
        check!("tweedie", Tweedie::new(survey(), y("tweedie"), 1.5));
        check!("gamma", Tweedie::new(survey(), y("gamma"), 2.0));
    }};
}
pub(super) use for_each_family;

#[track_caller]
pub fn assert_all_close<'a>(
    actual: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = &'a f64>,
    relative: f64,
    what: &str,
) {
    let (actual, expected) = (Vec::from_iter(actual), Vec::from_iter(expected));
    let is_close = |(&a, &b): (&&f64, &&f64)| (a - b).abs() <= relative * b.abs();
    let agree = actual.len() == expected.len() && actual.iter().zip(&expected).all(is_close);
    assert!(agree, "{what}: {actual:?} against {expected:?}");
}
