//! IEC 61131-3 values, and the Rust types that stand for them.

use crate::error::Error;
use crate::iec61499::value::{self as inner, DataType};
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

/// A value of an elementary data type. It is shown and parsed as a literal, such as `UINT#5` or `T#20ms`.
///
/// ```
/// use forte_contracts::client::Value;
///
/// assert_eq!("WORD#16#FF".parse::<Value>()?, Value::Word(255));
/// assert_eq!(Value::from(std::time::Duration::from_millis(1500)).to_string(), "TIME#1s500ms");
/// # Ok::<(), forte_contracts::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is the standard's type of that name")]
pub enum Value {
    Bool(bool),
    Sint(i8),
    Int(i16),
    Dint(i32),
    Lint(i64),
    Usint(u8),
    Uint(u16),
    Udint(u32),
    Ulint(u64),
    Byte(u8),
    Word(u16),
    Dword(u32),
    Lword(u64),
    Real(f32),
    Lreal(f64),
    /// In nanoseconds, since it can be negative.
    Time(i64),
    String(String),
    Wstring(String),
}

impl Value {
    fn to_inner(&self) -> Option<inner::Value> {
        let whole = |name, number: i128| Some(DataType::named(name)?.wrap(number));
        match self {
            Self::Bool(truth) => Some(inner::Value::Bool(*truth)),
            Self::Sint(number) => whole("SINT", (*number).into()),
            Self::Int(number) => whole("INT", (*number).into()),
            Self::Dint(number) => whole("DINT", (*number).into()),
            Self::Lint(number) => whole("LINT", (*number).into()),
            Self::Usint(number) => whole("USINT", (*number).into()),
            Self::Uint(number) => whole("UINT", (*number).into()),
            Self::Udint(number) => whole("UDINT", (*number).into()),
            Self::Ulint(number) => whole("ULINT", (*number).into()),
            Self::Byte(number) => whole("BYTE", (*number).into()),
            Self::Word(number) => whole("WORD", (*number).into()),
            Self::Dword(number) => whole("DWORD", (*number).into()),
            Self::Lword(number) => whole("LWORD", (*number).into()),
            Self::Real(number) => Some(inner::Value::Real(&inner::REAL, (*number).into())),
            Self::Lreal(number) => Some(inner::Value::Real(&inner::LREAL, *number)),
            Self::Time(nanoseconds) => Some(inner::Value::Time(*nanoseconds)),
            Self::String(text) => Some(inner::Value::Text(&inner::STRING, text.clone())),
            Self::Wstring(text) => Some(inner::Value::Text(&inner::WSTRING, text.clone())),
        }
    }

    fn from_inner(value: inner::Value) -> Option<Self> {
        use inner::Value::{Bool, Int, Real, Text, Time};
        Some(match (value.data_type().name, value) {
            (_, Bool(truth)) => Self::Bool(truth),
            ("SINT", Int(_, number)) => Self::Sint(number.try_into().ok()?),
            ("INT", Int(_, number)) => Self::Int(number.try_into().ok()?),
            ("DINT", Int(_, number)) => Self::Dint(number.try_into().ok()?),
            ("USINT", Int(_, number)) => Self::Usint(number.try_into().ok()?),
            ("UINT", Int(_, number)) => Self::Uint(number.try_into().ok()?),
            ("UDINT", Int(_, number)) => Self::Udint(number.try_into().ok()?),
            ("ULINT", Int(_, number)) => Self::Ulint(number.try_into().ok()?),
            ("BYTE", Int(_, number)) => Self::Byte(number.try_into().ok()?),
            ("WORD", Int(_, number)) => Self::Word(number.try_into().ok()?),
            ("DWORD", Int(_, number)) => Self::Dword(number.try_into().ok()?),
            ("LWORD", Int(_, number)) => Self::Lword(number.try_into().ok()?),
            (_, Int(_, number)) => Self::Lint(number.try_into().ok()?),
            ("REAL", Real(_, number)) => Self::Real(number as f32),
            (_, Real(_, number)) => Self::Lreal(number),
            (_, Time(nanoseconds)) => Self::Time(nanoseconds),
            ("STRING", Text(_, text)) => Self::String(text),
            (_, Text(_, text)) => Self::Wstring(text),
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_inner().ok_or(fmt::Error)?.literal())
    }
}

/// A literal without a type in front gets the widest that fits its form.
impl FromStr for Value {
    type Err = Error;

    fn from_str(literal: &str) -> Result<Self, Error> {
        let value = inner::Value::parse(literal).and_then(Self::from_inner);
        value.ok_or_else(|| Error::input(format!("`{literal}` is not an IEC 61131-3 literal")))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.into())
    }
}

/// One of more than 292 years becomes the longest TIME.
impl From<Duration> for Value {
    fn from(time: Duration) -> Self {
        Self::Time(time.as_nanos().try_into().unwrap_or(i64::MAX))
    }
}

/// What a pin can be read as: `bool`, the integers, the floats, `String`, `Duration` and [`Value`].
///
/// FORTE tells a pin's value and not its type. So a [`Value`] has the widest type that fits the text,
/// and a text pin that holds `12` has to be read as a `String`.
pub trait Readable: sealed::FromText {}

pub(super) mod sealed {
    pub trait FromText: Sized {
        const TYPE: &str;

        fn from_text(text: &str) -> Option<Self>;
    }
}

/// Ties each Rust type to its variant and its data type.
macro_rules! elementary {
    ($($rust:ty => $variant:ident $name:literal,)*) => {$(
        impl From<$rust> for Value {
            fn from(value: $rust) -> Self {
                Self::$variant(value)
            }
        }

        impl Readable for $rust {}

        impl sealed::FromText for $rust {
            const TYPE: &str = $name;

            fn from_text(text: &str) -> Option<Self> {
                match Value::from_inner(inner::Value::parse_as(text, DataType::named($name)?)?)? {
                    Value::$variant(value) => Some(value),
                    _ => None,
                }
            }
        }
    )*};
}

elementary! {
    bool => Bool "BOOL",
    i8 => Sint "SINT",
    i16 => Int "INT",
    i32 => Dint "DINT",
    i64 => Lint "LINT",
    u8 => Usint "USINT",
    u16 => Uint "UINT",
    u32 => Udint "UDINT",
    u64 => Ulint "ULINT",
    f32 => Real "REAL",
    f64 => Lreal "LREAL",
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::String(text)
    }
}

impl Readable for String {}

impl sealed::FromText for String {
    const TYPE: &str = "STRING";

    /// FORTE sends text without quotes, so any that it has are its own.
    fn from_text(text: &str) -> Option<Self> {
        Some(text.into())
    }
}

impl Readable for Duration {}

impl sealed::FromText for Duration {
    const TYPE: &str = "TIME of zero or more";

    fn from_text(text: &str) -> Option<Self> {
        match text.parse() {
            Ok(Value::Time(nanoseconds)) => Some(Self::from_nanos(nanoseconds.try_into().ok()?)),
            _ => None,
        }
    }
}

impl Readable for Value {}

impl sealed::FromText for Value {
    const TYPE: &str = "value";

    fn from_text(text: &str) -> Option<Self> {
        Some(text.parse().unwrap_or_else(|_| text.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::sealed::FromText;
    use super::*;

    #[test]
    fn the_zero_of_every_data_type_is_shown_and_parsed_as_itself() {
        for data_type in &inner::DATA_TYPES {
            let value = Value::from_inner(data_type.zero()).unwrap();
            assert_eq!(value.to_inner(), Some(data_type.zero()));
            assert_eq!(value.to_string().parse::<Value>().unwrap(), value);
        }
    }

    #[test]
    fn a_pin_is_read_only_as_a_type_that_holds_its_value() {
        assert_eq!(
            (u8::from_text("255"), u8::from_text("256")),
            (Some(255), None)
        );
        assert_eq!(
            Duration::from_text("T#1546.700ms"),
            Some(Duration::from_micros(1_546_700))
        );
        assert_eq!(
            (Duration::from_text("T#-1ms"), Duration::from_text("5")),
            (None, None)
        );
        assert_eq!(Value::from_text("a b"), Some(Value::from("a b")));
    }
}
