//! What every stored form shares: a format version, and numbers that survive JSON.
//!
//! Stored forms are plain structs that open with a [`Format`]. They use no serde feature that needs
//! a self-describing format, because argmin's checkpoints are bincode.

#[cfg(feature = "solvers")]
mod extended;

#[cfg(feature = "solvers")]
pub(crate) use extended::Extended;

use serde::de::{self, Deserializer, MapAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};
use std::fmt;

const VERSION: u32 = 2;

/// Writes the current version, and refuses to read one that this release does not know.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Format;

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(VERSION)
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u32::deserialize(deserializer)? {
            1..=VERSION => Ok(Format),
            0 => Err(de::Error::custom("delta-secant has no format version 0")),
            newer => Err(de::Error::custom(format!(
                "format version {newer} is newer than this release of delta-secant reads \
                 (up to {VERSION}); upgrade the crate"
            ))),
        }
    }
}

/// A float that text formats write as `"inf"`, `"-inf"` or `"NaN"` where JSON would lose it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Number(pub f64);

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() && !self.0.is_finite() {
            serializer.collect_str(&self.0)
        } else {
            serializer.serialize_f64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(NumberVisitor).map(Number)
        } else {
            f64::deserialize(deserializer).map(Number)
        }
    }
}

struct NumberVisitor;

impl<'de> Visitor<'de> for NumberVisitor {
    type Value = f64;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(r#"a number, "inf", "-inf" or "NaN""#)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<f64, E> {
        Ok(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<f64, E> {
        Ok(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<f64, E> {
        Ok(value as f64)
    }

    /// With its feature `arbitrary_precision`, serde_json hands over a number as a map to its text.
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<f64, A::Error> {
        match map.next_entry::<String, String>()? {
            Some((key, text)) if key.starts_with("$serde_json") => self.visit_str(&text),
            _ => Err(de::Error::invalid_type(de::Unexpected::Map, &self)),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
        text.parse().map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

/// For `#[serde(with = "number")]` on a float field.
pub(crate) mod number {
    use super::Number;
    use crate::precision::{narrow, widen};
    use argmin::core::ArgminFloat;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<F: ArgminFloat, S: Serializer>(value: &F, to: S) -> Result<S::Ok, S::Error> {
        Number(widen(*value)).serialize(to)
    }

    pub fn deserialize<'de, F: ArgminFloat, D: Deserializer<'de>>(from: D) -> Result<F, D::Error> {
        Number::deserialize(from).map(|number| narrow(number.0))
    }
}
