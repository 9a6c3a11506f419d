//! Through linfa's traits, the models give what they give directly.

mod common;

use common::assert_names;
use common::data::{diabetes, wine};
use delta_secant::Error;
use delta_secant::models::{LeastSquares, Logistic, Poisson, Tweedie};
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
