//! Conversions, comparisons and sums of values.

use crate::iec61499::value::{Class, DataType, LREAL, Value};
use std::cmp::Ordering;

/// The value in another type, as far as it fits.
pub fn convert(value: &Value, to: &'static DataType) -> Value {
    if value.data_type().wire_tag == to.wire_tag {
        return value.clone();
    }
    match (value, to.class) {
        // FORTE leaves the target alone where there is no conversion.
        (Value::Time(_), _) | (_, Class::Time) => to.zero(),
        (Value::Text(_, text), Class::Text) => Value::Text(to, text.clone()),

        (Value::Int(_, number), _) => to.wrap(*number),
        (_, Class::Real) => Value::Real(to, value.number().unwrap_or(0.0)),
        _ => to.wrap(value.number().unwrap_or(0.0) as i128),
    }
}

/// A function of two values.
#[derive(Debug, Clone, Copy)]
pub enum Operation {
    Arithmetic {
        exact: fn(i128, i128) -> Option<i128>,
        rough: fn(f64, f64) -> f64,
    },
    Comparison(fn(Ordering) -> bool),
    /// The second value if the first compares to it like this, and else the first.
    Extreme(Ordering),
}

fn whole(value: &Value) -> Option<i128> {
    match *value {
        Value::Int(_, number) => Some(number),
        Value::Time(nanoseconds) => Some(nanoseconds.into()),
        _ => None,
    }
}

fn real(value: &Value) -> Option<f64> {
    whole(value).map(|number| number as f64).or(value.number())
}

fn order(a: &Value, b: &Value) -> Option<Ordering> {
    match (a, b, whole(a), whole(b)) {
        (Value::Text(_, a), Value::Text(_, b), ..) => Some(a.cmp(b)),
        (.., Some(a), Some(b)) => Some(a.cmp(&b)),
        _ => real(a)?.partial_cmp(&real(b)?),
    }
}

impl Operation {
    pub fn of(type_name: &str) -> Option<Self> {
        let arithmetic = |exact, rough| Self::Arithmetic { exact, rough };
        Some(match type_name {
            "F_ADD" => arithmetic(i128::checked_add, |a, b| a + b),
            "F_SUB" => arithmetic(i128::checked_sub, |a, b| a - b),
            "F_MUL" | "F_MULTIME" => arithmetic(i128::checked_mul, |a, b| a * b),
            "F_DIV" => arithmetic(i128::checked_div, |a, b| a / b),
            "F_MOD" => arithmetic(i128::checked_rem, |a, b| a % b),
            "F_MAX" => Self::Extreme(Ordering::Less),
            "F_MIN" => Self::Extreme(Ordering::Greater),
            "F_GT" => Self::Comparison(Ordering::is_gt),
            "F_GE" => Self::Comparison(Ordering::is_ge),
            "F_LT" => Self::Comparison(Ordering::is_lt),
            "F_LE" => Self::Comparison(Ordering::is_le),
            "F_EQ" => Self::Comparison(Ordering::is_eq),
            "F_NE" => Self::Comparison(Ordering::is_ne),
            _ => return None,
        })
    }

    pub fn apply(self, a: &Value, b: &Value) -> Option<Value> {
        Some(match (self, whole(a).zip(whole(b))) {
            (Self::Arithmetic { exact, .. }, Some((x, y))) => a.data_type().wrap(exact(x, y)?),
            (Self::Arithmetic { rough, .. }, None) => convert(
                &Value::Real(&LREAL, rough(real(a)?, real(b)?)),
                a.data_type(),
            ),
            (Self::Comparison(holds), _) => Value::Bool(holds(order(a, b)?)),
            (Self::Extreme(second), _) => if order(a, b)? == second { b } else { a }.clone(),
        })
    }
}
