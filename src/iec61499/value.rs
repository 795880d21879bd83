//! IEC 61131-3 values and their literals.

use crate::input::duration::{self, SECOND};
use nom::branch::alt;
use nom::bytes::complete::{tag, take_while_m_n, take_while1};
use nom::character::complete::{char, none_of, one_of, satisfy};
use nom::combinator::{all_consuming, map_opt, opt, success, value};
use nom::multi::fold_many0;
use nom::sequence::{delimited, preceded};
use nom::{IResult, Parser};
use std::fmt::Write;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Bool,
    Signed,
    Unsigned,
    Real,
    Time,
    Text,
}

/// An elementary data type.
#[derive(Debug, PartialEq, Eq)]
pub struct DataType {
    pub name: &'static str,
    pub class: Class,
    /// On the wire; for text, per character.
    pub bytes: usize,
    pub wire_tag: u8,
}

const fn data_type(name: &'static str, class: Class, bytes: usize, wire_tag: u8) -> DataType {
    DataType {
        name,
        class,
        bytes,
        wire_tag,
    }
}

pub const BOOL: DataType = data_type("BOOL", Class::Bool, 0, 0x40);
pub const LINT: DataType = data_type("LINT", Class::Signed, 8, 0x45);
pub const USINT: DataType = data_type("USINT", Class::Unsigned, 1, 0x46);
pub const UINT: DataType = data_type("UINT", Class::Unsigned, 2, 0x47);
pub const UDINT: DataType = data_type("UDINT", Class::Unsigned, 4, 0x48);
pub const ULINT: DataType = data_type("ULINT", Class::Unsigned, 8, 0x49);
pub const REAL: DataType = data_type("REAL", Class::Real, 4, 0x4A);
pub const LREAL: DataType = data_type("LREAL", Class::Real, 8, 0x4B);
pub const TIME: DataType = data_type("TIME", Class::Time, 8, 0x4C);
pub const STRING: DataType = data_type("STRING", Class::Text, 1, 0x50);
pub const WSTRING: DataType = data_type("WSTRING", Class::Text, 2, 0x55);

pub static DATA_TYPES: [DataType; 18] = [
    TIME,
    UDINT,
    UINT,
    ULINT,
    BOOL,
    data_type("SINT", Class::Signed, 1, 0x42),
    data_type("INT", Class::Signed, 2, 0x43),
    data_type("DINT", Class::Signed, 4, 0x44),
    LINT,
    USINT,
    REAL,
    LREAL,
    STRING,
    data_type("BYTE", Class::Unsigned, 1, 0x51),
    data_type("WORD", Class::Unsigned, 2, 0x52),
    data_type("DWORD", Class::Unsigned, 4, 0x53),
    data_type("LWORD", Class::Unsigned, 8, 0x54),
    WSTRING,
];

impl DataType {
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = if name.eq_ignore_ascii_case("T") {
            "TIME"
        } else {
            name
        };
        DATA_TYPES
            .iter()
            .find(|known| known.name.eq_ignore_ascii_case(name))
    }

    pub fn zero(&'static self) -> Value {
        self.wrap(0)
    }

    /// The value of this type nearest to `number`, with integers wrapping round as they do on a device.
    pub fn wrap(&'static self, number: i128) -> Value {
        let unused = 128 - 8 * self.bytes as u32;
        match self.class {
            Class::Bool => Value::Bool(number != 0),
            Class::Signed => Value::Int(self, number << unused >> unused),
            Class::Unsigned => Value::Int(self, ((number as u128) << unused >> unused) as i128),
            Class::Real => Value::Real(self, number as f64),
            Class::Time => Value::Time(number as i64),
            Class::Text => Value::Text(self, String::new()),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Bool(bool),
    Int(&'static DataType, i128),
    Real(&'static DataType, f64),
    /// Nanoseconds.
    Time(i64),
    Text(&'static DataType, String),
}

fn integer(input: &str) -> IResult<&str, i128> {
    let radix = alt((
        value(2, tag("2#")),
        value(8, tag("8#")),
        value(16, tag("16#")),
        success(10),
    ));
    let digits = take_while1(|c: char| c.is_ascii_hexdigit() || c == '_');
    map_opt(
        (opt(one_of("+-")), radix, digits),
        |(sign, radix, digits): (_, _, &str)| {
            let magnitude = i128::from_str_radix(&digits.replace('_', ""), radix).ok()?;
            Some(if sign == Some('-') {
                -magnitude
            } else {
                magnitude
            })
        },
    )
    .parse(input)
}

fn quoted(input: &str, quote: char, hex_digits: usize) -> IResult<&str, String> {
    let code = map_opt(
        take_while_m_n(hex_digits, hex_digits, |c: char| c.is_ascii_hexdigit()),
        |digits| char::from_u32(u32::from_str_radix(digits, 16).ok()?),
    );
    let named = alt((
        value('\n', one_of("LlNn")),
        value('\r', one_of("Rr")),
        value('\t', one_of("Tt")),
        value('\x0c', one_of("Pp")),
        one_of("$'\""),
    ));
    let character = alt((
        preceded(char('$'), alt((code, named))),
        preceded(nom::combinator::not(char(quote)), none_of("$")),
    ));
    let body = fold_many0(character, String::new, |mut text, c| {
        text.push(c);
        text
    });
    delimited(satisfy(|c| c == quote), body, char(quote)).parse(input)
}

impl Value {
    pub fn milliseconds(milliseconds: f64) -> Self {
        Self::Time(((milliseconds * 1e3).round() as i64).saturating_mul(1000))
    }

    pub fn data_type(&self) -> &'static DataType {
        match self {
            Self::Bool(_) => &BOOL,
            Self::Time(_) => &TIME,
            Self::Int(data_type, _) | Self::Real(data_type, _) | Self::Text(data_type, _) => {
                data_type
            }
        }
    }

    /// A literal of any type; without a prefix, the widest type that fits its form.
    pub fn parse(literal: &str) -> Option<Self> {
        match literal
            .split_once('#')
            .and_then(|(prefix, _)| DataType::named(prefix))
        {
            Some(data_type) => Self::parse_as(literal, data_type),
            None if literal.starts_with('\'') => Self::parse_as(literal, &STRING),
            None if literal.starts_with('"') => Self::parse_as(literal, &WSTRING),
            None => [&LINT, &ULINT, &LREAL, &BOOL]
                .into_iter()
                .find_map(|data_type| Self::parse_as(literal, data_type)),
        }
    }

    /// A literal for a pin of known type. As in FORTE, text needs no quotes and a bare TIME is nanoseconds.
    pub fn parse_as(literal: &str, data_type: &'static DataType) -> Option<Self> {
        let typed = literal
            .split_once('#')
            .filter(|(prefix, _)| DataType::named(prefix) == Some(data_type));
        let body = typed.map_or(literal, |(_, body)| body);
        let whole = || {
            all_consuming(integer)
                .parse(body)
                .ok()
                .map(|(_, number)| number)
        };
        match data_type.class {
            Class::Bool => match body.to_ascii_uppercase().as_str() {
                "TRUE" | "1" => Some(Self::Bool(true)),
                "FALSE" | "0" => Some(Self::Bool(false)),
                _ => None,
            },
            Class::Signed | Class::Unsigned => whole()
                .map(|number| Self::Int(data_type, number))
                .filter(|exact| Some(exact) == whole().map(|n| data_type.wrap(n)).as_ref()),
            Class::Real => {
                let number: f64 = body.replace('_', "").parse().ok()?;
                let number = if data_type.bytes == 4 {
                    f64::from(number as f32)
                } else {
                    number
                };
                number.is_finite().then_some(Self::Real(data_type, number))
            }
            Class::Time if typed.is_some() => duration::nanoseconds(body).map(Self::Time),
            Class::Time => body.parse().ok().map(Self::Time),
            Class::Text => {
                let quote = if data_type.bytes == 1 { '\'' } else { '"' };
                if !body.starts_with(quote) {
                    return Some(Self::Text(data_type, body.into()));
                }
                let (rest, text) = quoted(body, quote, 2 * data_type.bytes).ok()?;
                rest.is_empty().then_some(Self::Text(data_type, text))
            }
        }
    }

    /// A literal that every FORTE accepts on a pin of this type or on a generic one.
    pub fn literal(&self) -> String {
        match self {
            Self::Bool(true) => "TRUE".into(),
            Self::Bool(false) => "FALSE".into(),
            Self::Int(data_type, number) => format!("{}#{number}", data_type.name),
            Self::Real(data_type, number) if number.fract() == 0.0 => {
                format!("{}#{number:.1}", data_type.name)
            }
            Self::Real(data_type, number) => format!("{}#{number}", data_type.name),
            Self::Time(nanoseconds) => format!("TIME#{}", time_parts(*nanoseconds)),
            Self::Text(data_type, text) => {
                let quote = if data_type.bytes == 1 { '\'' } else { '"' };
                let escaped = text.chars().map(|c| match c {
                    _ if c == '$' || c == quote => format!("${c}"),
                    '\0'..='\x1f' => {
                        format!("${:0width$X}", u32::from(c), width = 2 * data_type.bytes)
                    }
                    _ => c.into(),
                });
                format!("{quote}{}{quote}", escaped.collect::<String>())
            }
        }
    }

    /// Times are milliseconds.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Bool(truth) => Some(f64::from(*truth)),
            Self::Int(_, number) => Some(*number as f64),
            Self::Real(_, number) => Some(*number),
            Self::Time(nanoseconds) => Some(*nanoseconds as f64 / 1e6),
            Self::Text(..) => None,
        }
    }

    /// Equal as far as a value read back as text can show.
    pub fn reads_as(&self, text: &str) -> bool {
        match (self, Value::parse(text).and_then(|other| other.number())) {
            (Self::Text(_, own), _) => own == text,
            (Self::Time(_), Some(read)) => self
                .number()
                .is_some_and(|own| (own - read).abs() < 0.000_999),
            (Self::Real(data_type, own), Some(read)) => {
                (own - read).abs() <= own.abs() * if data_type.bytes == 4 { 1e-5 } else { 1e-12 }
            }
            (_, read) => read.is_some() && read == self.number(),
        }
    }
}

/// Whole parts only: FORTE refuses fractions and large parts.
pub fn time_parts(nanoseconds: i64) -> String {
    let units = [
        (86_400 * SECOND, "d"),
        (3_600 * SECOND, "h"),
        (60 * SECOND, "m"),
        (SECOND, "s"),
        (1_000_000, "ms"),
        (1_000, "us"),
        (1, "ns"),
    ];
    let mut text = String::from(if nanoseconds < 0 { "-" } else { "" });
    let mut rest = nanoseconds.unsigned_abs();
    for (size, unit) in units.map(|(size, unit)| (size.unsigned_abs(), unit)) {
        if rest >= size {
            let _ = write!(text, "{}{unit}", rest / size);
            rest %= size;
        }
    }
    if nanoseconds == 0 { "0ns".into() } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_runtimes_spellings_of_a_time_are_the_same_value() {
        for text in ["T#1546.700ms", "T#1s546ms700us", "TIME#1_546_700us"] {
            assert_eq!(Value::parse(text).unwrap().literal(), "TIME#1s546ms700us");
        }
    }

    #[test]
    fn literals_read_back_as_written() {
        for value in [
            Value::Bool(true),
            Value::Int(&ULINT, u64::MAX.into()),
            Value::Int(&LINT, -5),
            Value::Real(&LREAL, -1.5e-7),
            Value::Time(-90 * SECOND),
            Value::Text(&STRING, "it's $5\n#".into()),
            Value::Text(&WSTRING, "\"é\"".into()),
        ] {
            assert_eq!(Value::parse(&value.literal()), Some(value));
        }
        assert_eq!(
            Value::parse("WORD#16#FF_FF").unwrap().number(),
            Some(65535.0)
        );
    }

    #[test]
    fn what_does_not_fit_is_no_value() {
        for text in [
            "USINT#256",
            "UINT#-1",
            "banana",
            "T#1x",
            "'open",
            "REAL#1e99",
            "nan",
            "T#99999999999999d",
        ] {
            assert_eq!(Value::parse(text), None, "{text}");
        }
    }
}
