//! How the fields of the messages that the REST API passes on look in JSON. `build.rs`
//! attaches these. Whatever protobuf leaves at its default is null.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::{
    time::{self, WireTimestamp},
    types::v1::Money,
};

pub(crate) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    from: D,
) -> Result<T, D::Error> {
    Ok(Option::deserialize(from)?.unwrap_or_default())
}

pub(crate) fn text<S: Serializer>(text: &str, to: S) -> Result<S::Ok, S::Error> {
    Some(text).filter(|text| !text.is_empty()).serialize(to)
}

pub(crate) fn to_hex<S: Serializer>(bytes: &[u8], to: S) -> Result<S::Ok, S::Error> {
    text(&hex::encode_upper(bytes), to)
}

pub(crate) fn from_hex<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    hex::decode(or_default::<_, String>(from)?.trim())
        .map_err(|_| Error::custom("must be pairs of hex digits"))
}

pub(crate) fn instant<S: Serializer>(
    instant: &Option<WireTimestamp>,
    to: S,
) -> Result<S::Ok, S::Error> {
    time::from_wire(*instant).ok().serialize(to)
}

pub(crate) fn from_instant<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<WireTimestamp>, D::Error> {
    let instant = Option::<String>::deserialize(from)?.map(|text| text.parse().map(time::to_wire));
    instant.transpose().map_err(|_| {
        Error::custom("must be a time with an offset, such as 2027-01-01T00:00:00+08:00")
    })
}

/// A decimal string, since many JSON readers turn a number into a float.
pub(crate) fn amount<S: Serializer>(money: &Option<Money>, to: S) -> Result<S::Ok, S::Error> {
    money.as_ref().map(Money::decimal).serialize(to)
}

/// prost keeps an enum as its number.
pub(crate) fn to_variant<E: TryFrom<i32> + Serialize, S: Serializer>(
    &number: &i32,
    to: S,
) -> Result<S::Ok, S::Error> {
    E::try_from(number).ok().filter(|_| number != 0).serialize(to)
}

pub(crate) fn from_variant<'de, E: Deserialize<'de> + Into<i32>, D: Deserializer<'de>>(
    from: D,
) -> Result<i32, D::Error> {
    Ok(Option::<E>::deserialize(from)?.map_or(0, Into::into))
}
