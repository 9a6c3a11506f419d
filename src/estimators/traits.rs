//! linfa's traits, for each of its versions.

use super::fitted::Fitted;
use super::params::{Estimator, Params, Predictor};
use crate::error::Error;
use crate::kernel::Real;
use ndarray::{Array1, ArrayBase, Data, Ix2};

macro_rules! implement {
    ($linfa:ident) => {
        impl From<$linfa::Error> for Error {
            fn from(error: $linfa::Error) -> Self {
                Self::Problem(error.into())
            }
        }

        impl<K, F, S, T> $linfa::traits::Fit<ArrayBase<S, Ix2>, T, Error> for Params<K, F>
        where
            K: Estimator<F, T::Elem>,
            F: Real,
            S: Data<Elem = F>,
            T: $linfa::dataset::AsSingleTargets,
        {
            type Object = Fitted<K, F, K::Label>;

            fn fit(
                &self,
                dataset: &$linfa::DatasetBase<ArrayBase<S, Ix2>, T>,
            ) -> Result<Self::Object, Error> {
                let (records, targets) =
                    (dataset.records.view(), dataset.targets.as_single_targets());
                K::fit(self, (records, targets, dataset.weights.view()))
            }
        }

        impl<K, F, L, S, T> $linfa::traits::PredictInplace<ArrayBase<S, Ix2>, Array1<T>>
            for Fitted<K, F, L>
        where
            Self: Predictor<F, T>,
            S: Data<Elem = F>,
        {
            fn predict_inplace(&self, records: &ArrayBase<S, Ix2>, targets: &mut Array1<T>) {
                *targets =
                    self.predictions(records.view()).unwrap_or_else(|error| panic!("{error}"));
            }

            fn default_target(&self, records: &ArrayBase<S, Ix2>) -> Array1<T> {
                Array1::from_shape_simple_fn(records.nrows(), || self.placeholder())
            }
        }
    };
}
#[cfg(feature = "linfa_v0_8")]
implement!(linfa_v0_8);
#[cfg(feature = "linfa_v0_9")]
implement!(linfa_v0_9);
