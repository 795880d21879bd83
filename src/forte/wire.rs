//! Values in FORTE's ASN.1 encoding: a tag, then big-endian bytes.

use crate::iec61499::value::{BOOL, Class, DATA_TYPES, Value};
use nom::bytes::complete::take;
use nom::combinator::map_opt;
use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

/// What a PUBLISH with no inputs sends.
const NO_DATA: u8 = 0x05;
const TRUE: u8 = 0x41;

pub fn value(input: &[u8]) -> IResult<&[u8], Value> {
    let known = |tag| {
        DATA_TYPES
            .iter()
            .find(|known| known.wire_tag == if tag == TRUE { BOOL.wire_tag } else { tag })
    };
    let (rest, data_type) = map_opt(be_u8, known).parse(input)?;
    let (rest, count) = if data_type.class == Class::Text {
        be_u16(rest)?
    } else {
        (rest, 1)
    };
    let (rest, bytes) = take(usize::from(count) * data_type.bytes).parse(rest)?;
    let bits = || {
        bytes
            .iter()
            .fold(0_u64, |bits, &byte| bits << 8 | u64::from(byte))
    };
    let value = match (data_type.class, data_type.bytes) {
        (Class::Bool, _) => Value::Bool(input.first() == Some(&TRUE)),
        (Class::Signed | Class::Unsigned, _) => data_type.wrap(bits().into()),
        (Class::Real, 4) => Value::Real(data_type, f32::from_bits(bits() as u32).into()),
        (Class::Real, _) => Value::Real(data_type, f64::from_bits(bits())),
        (Class::Time, _) => Value::Time((bits() as i64).saturating_mul(1000)),
        (Class::Text, 1) => Value::Text(data_type, String::from_utf8_lossy(bytes).into_owned()),
        (Class::Text, _) => Value::Text(
            data_type,
            encoding_rs::UTF_16BE
                .decode_without_bom_handling(bytes)
                .0
                .into_owned(),
        ),
    };
    Ok((rest, value))
}

/// Every value of a datagram, or nothing if any is damaged.
pub fn decode(datagram: &[u8]) -> Option<Vec<Value>> {
    if datagram == [NO_DATA] {
        return Some(Vec::new());
    }
    nom::combinator::all_consuming(nom::multi::many1(value))
        .parse(datagram)
        .ok()
        .map(|(_, values)| values)
}

pub fn encode(values: &[Value]) -> Vec<u8> {
    let mut out = Vec::new();
    for value in values {
        let data_type = value.data_type();
        out.push(if *value == Value::Bool(true) {
            TRUE
        } else {
            data_type.wire_tag
        });
        match value {
            Value::Bool(_) => {}
            Value::Int(_, number) => out.extend(&number.to_be_bytes()[16 - data_type.bytes..]),
            Value::Real(_, number) if data_type.bytes == 4 => {
                out.extend((*number as f32).to_be_bytes())
            }
            Value::Real(_, number) => out.extend(number.to_be_bytes()),
            Value::Time(nanoseconds) => out.extend((nanoseconds / 1000).to_be_bytes()),
            Value::Text(_, text) => {
                let wide = || text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                let bytes: Vec<u8> = if data_type.bytes == 1 {
                    text.as_bytes().into()
                } else {
                    wide()
                };
                let count = u16::try_from(bytes.len() / data_type.bytes).unwrap_or(u16::MAX);
                out.extend(count.to_be_bytes());
                out.extend(&bytes[..usize::from(count) * data_type.bytes]);
            }
        }
    }
    if out.is_empty() { vec![NO_DATA] } else { out }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_survive_the_wire_and_cut_ones_are_refused() {
        let literals = [
            "TRUE",
            "FALSE",
            "SINT#-3",
            "ULINT#18446744073709551615",
            "REAL#1.5",
            "T#-20ms",
            "'é'",
            "\"é\"",
        ];
        let values: Vec<Value> = literals
            .iter()
            .map(|literal| Value::parse(literal).unwrap())
            .collect();
        let bytes = encode(&values);
        assert_eq!(decode(&bytes), Some(values));
        assert_eq!(decode(&bytes[..bytes.len() - 1]), None);
    }

    #[test]
    fn time_is_microseconds() {
        assert_eq!(
            decode(&[0x4c, 0, 0, 0, 0, 0, 0, 0x4c, 0x8b]),
            Some(vec![Value::Time(19_595_000)])
        );
    }
}
