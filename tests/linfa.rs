//! Through linfa's traits, the models give what they give directly.

mod common;

use common::assert_names;
use common::data::{diabetes, wine};
use delta_secant::Error;
use delta_secant::estimators::Fitted;
use delta_secant::models::{LeastSquares, Logistic, Poisson, Quantile, Svm, SvmKind, Tweedie};
use ndarray::Array1;

macro_rules! tests {
    ($linfa:ident) => {
        mod $linfa {
            use super::*;
            use ::$linfa::prelude::{Dataset, Fit, Predict, SingleTargetRegression};

            #[test]
            fn labels_of_any_type_and_weights_reach_a_classifier() {
                let (x, quality) = wine();
                let weights = Array1::from_shape_fn(x.nrows(), |row| (row % 3) as f32);
                let name = |is_good: bool| if is_good { "tasty" } else { "dull" }.to_owned();
                let is_good = quality.mapv(|quality| quality > 5);
                let data =
                    Dataset::new(x.clone(), is_good.mapv(name)).with_weights(weights.clone());
                let fitted = Logistic::params().with_l1(2.0).unwrap().fit(&data).unwrap();
                let model = Logistic::new(&x, &is_good).unwrap().with_l1(2.0).unwrap();
                let direct =
                    model.with_sample_weights(weights.mapv(f64::from)).unwrap().fit().unwrap();
                assert_eq!(
                    (fitted.weights(), fitted.classes()),
                    (direct.weights(), &[name(false), name(true)][..])
                );
                assert_eq!(fitted.predict(&data), direct.predict(&x).unwrap().mapv(name));
                assert_names(
                    Logistic::params().fit(&Dataset::new(x, quality)),
                    &["2 classes", "6"],
                );
            }

            #[test]
            fn an_svm_takes_every_setting_and_is_stored_with_its_labels() -> Result<(), Error> {
                let (x, quality) = wine();
                let is_good = quality.mapv(|quality| quality > 6);
                let weights = Array1::from_shape_fn(x.nrows(), |row| (row % 3) as f32);
                let labels = is_good.mapv(|is_good| if is_good { "y" } else { "n" }.to_owned());
                let data = Dataset::new(x.clone(), labels).with_weights(weights.clone());
                let groups: Vec<usize> = (0..11).map(|column| column / 2).collect();
                let factors = Array1::linspace(0.0, 2.0, 11);
                let params = Svm::params().with_l1(40.0)?.with_balanced_class_weights();
                let params = params.with_standardization().with_groups(&groups)?;
                let fitted = params.clone().with_penalty_factors(&factors)?.fit(&data)?;
                let model = Svm::new(&x, &is_good)?.with_l1(40.0)?.with_balanced_class_weights();
                let model = model.with_sample_weights(weights.mapv(f64::from))?;
                let model = model.with_standardization().with_groups(&groups)?;
                assert_eq!(*fitted, model.with_penalty_factors(&factors)?.fit()?);
                assert_names(params.clone().with_penalty_factors([-1.0]), &["penalty_factors"]);
                assert_names(params.with_groups([0])?.fit(&data), &["groups", "11 columns"]);

                type Kept = Fitted<SvmKind, f64, String>;
                let text = serde_json::to_string(&fitted).unwrap();
                let bytes = bincode::serialize(&fitted).unwrap();
                assert_eq!(bincode::deserialize::<Kept>(&bytes).unwrap(), fitted);
                let read: Kept = serde_json::from_str(&text).unwrap();
                assert_eq!(read.predict(&x), fitted.predict(&x));
                assert!(read.to_string().ends_with(r#"classes: ["n", "y"]"#));
                let damaged = serde_json::from_str::<Kept>(&text.replace(r#""n","#, ""));
                assert_names(damaged, &["2 classes", "1 labels"]);
                Ok(())
            }

            #[test]
            fn every_regressor_takes_its_settings_and_can_be_cross_validated() -> Result<(), Error>
            {
                let (x, y) = diabetes();
                let mut data = Dataset::new(x.clone(), y.clone());
                let robust =
                    LeastSquares::params().with_huber(20.0)?.without_intercept().fit(&data)?;
                let direct =
                    LeastSquares::new(&x, &y)?.with_huber(20.0)?.without_intercept().fit()?;
                assert_eq!(robust.predict(&x), direct.predict(&x)?);
                let counts = Poisson::params().with_non_negative_weights().fit(&data)?;
                assert_eq!(*counts, Poisson::new(&x, &y)?.with_non_negative_weights().fit()?);
                let amounts = Tweedie::params(1.5).with_max_iterations(2).fit(&data)?.into_fit();
                assert_eq!(amounts, Tweedie::new(&x, &y, 1.5)?.with_max_iterations(2).fit()?);
                let upper = Quantile::params(0.9).fit(&data)?;
                assert_eq!(upper.predict(&x), Quantile::new(&x, &y, 0.9)?.fit()?.predict(&x)?);
                let hurried = Poisson::params().with_time_limit(std::time::Duration::ZERO);
                assert_eq!(hurried.fit(&data)?.report().stop, delta_secant::Stop::TimeLimit);

                let candidates = [LeastSquares::params(), LeastSquares::params().with_l2(1e6)?];
                let scores = data.cross_validate_single(3, &candidates, |predicted, truth| {
                    predicted.r2(truth)
                })?;
                assert!(scores[0] > 0.4 && scores[1] < 0.01, "{scores}");
                Ok(())
            }
        }
    };
}
tests!(linfa_v0_8);
tests!(linfa_v0_9);
