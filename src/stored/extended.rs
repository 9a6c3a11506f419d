//! Reading a stored struct that gained fields after format version 1.

use serde::de::{
    self, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, SeqAccess, Visitor,
};
use std::fmt;

/// A deserializer for a struct that opens with a [`Format`](super::Format), and whose new fields
/// come last and are `#[serde(default)]`.
///
/// JSON names its fields, so the defaults apply by themselves. Bincode goes by position and would
/// read on into whatever follows, so here the struct ends where it did in the version that wrote it.
pub(crate) struct Extended<T> {
    inner: T,
    /// The number of fields in version 1, the format included.
    first_fields: usize,
}

impl<T> Extended<T> {
    pub fn new(deserializer: T, first_fields: usize) -> Self {
        Self { inner: deserializer, first_fields }
    }
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Extended<D> {
    type Error = D::Error;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, D::Error> {
        self.inner.deserialize_struct(name, fields, Extended::new(visitor, self.first_fields))
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, D::Error> {
        Err(de::Error::custom("only a struct can gain fields"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Extended<V> {
    type Value = V::Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(formatter)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<V::Value, A::Error> {
        self.inner.visit_map(map)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut rest: A) -> Result<V::Value, A::Error> {
        let version = rest.next_element::<u32>()?;
        let left = if version == Some(1) { self.first_fields } else { usize::MAX };
        self.inner.visit_seq(Fields { version, rest, left })
    }
}

/// The version, which has been read already, and then the fields that it has.
struct Fields<A> {
    version: Option<u32>,
    rest: A,
    left: usize,
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Fields<A> {
    type Error = A::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        match self.version.take() {
            Some(version) => seed.deserialize(version.into_deserializer()).map(Some),
            None => self.rest.next_element_seed(seed),
        }
    }
}
