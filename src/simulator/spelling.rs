//! Values and type lists as each FORTE generation writes them in replies.

use crate::iec61499::standard::{Dialect, NET, SELECTION, fixed_types};
use crate::iec61499::value::{DATA_TYPES, Value, time_parts};

/// The types that 2.x has a typed move for.
pub fn has_move(dialect: Dialect, data_type: &str) -> bool {
    dialect == Dialect::V3 || !["LINT", "ULINT", "LWORD"].contains(&data_type)
}

pub fn types(dialect: Dialect) -> Vec<String> {
    let mut types: Vec<String> = fixed_types().map(|name| dialect.spell(name)).collect();
    match dialect {
        Dialect::V2 => {
            types.extend(
                DATA_TYPES
                    .iter()
                    .filter(|known| has_move(dialect, known.name))
                    .map(|known| format!("{0}2{0}", known.name)),
            );
            types.extend(["GEN_PUBLISH", "GEN_SUBSCRIBE"].map(Into::into));
        }
        Dialect::V3 => types.extend([
            format!("{SELECTION}::GEN_F_MOVE"),
            format!("{NET}::GEN_PUBLISH"),
            format!("{NET}::GEN_SUBSCRIBE"),
        ]),
    }
    types
}

pub fn value(dialect: Dialect, value: Option<&Value>, is_generic: bool) -> String {
    let Some(value) = value else {
        return "ND (ANY)".into();
    };
    let prefix = if is_generic && dialect == Dialect::V3 {
        format!("{}#", value.data_type().name)
    } else {
        String::new()
    };
    match value {
        Value::Bool(_) => value.literal(),
        Value::Int(_, number) => format!("{prefix}{number}"),
        Value::Real(data_type, number) if data_type.bytes == 4 => {
            format!("{prefix}{:?}", *number as f32)
        }
        Value::Real(_, number) => format!("{prefix}{number:?}"),
        Value::Text(_, text) => format!("{prefix}{}", quick_xml::escape::escape(text)),
        Value::Time(nanoseconds) if dialect == Dialect::V3 => {
            format!("T#{}", time_parts(*nanoseconds))
        }
        Value::Time(nanoseconds) => {
            match (nanoseconds / 1_000_000, (nanoseconds / 1000 % 1000).abs()) {
                (whole, 0) => format!("T#{whole}ms"),
                (whole, fraction) => format!("T#{whole}.{fraction:03}ms"),
            }
        }
    }
}

/// Both runtimes refuse a fraction, and a part that does not fit 32 bits.
pub fn is_readable_time(literal: &str) -> bool {
    !literal.contains('.')
        && literal
            .split(|c: char| !c.is_ascii_digit())
            .all(|part| part.is_empty() || part.parse::<i32>().is_ok())
}
