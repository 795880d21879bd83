//! The body of an IEC 61131-3 duration, such as `1s700ms`, shared by plant files and TIME literals.

use nom::branch::alt;
use nom::bytes::complete::{tag_no_case, take_while};
use nom::character::complete::{char, digit1, one_of};
use nom::combinator::{all_consuming, opt, recognize, value};
use nom::multi::many1;
use nom::sequence::preceded;
use nom::{IResult, Parser};

pub const SECOND: i64 = 1_000_000_000;

fn unit(input: &str) -> IResult<&str, i64> {
    alt((
        value(1_000_000, tag_no_case("ms")),
        value(
            1_000,
            alt((tag_no_case("us"), tag_no_case("µs"), tag_no_case("μs"))),
        ),
        value(1, tag_no_case("ns")),
        value(86_400 * SECOND, tag_no_case("d")),
        value(3_600 * SECOND, tag_no_case("h")),
        value(60 * SECOND, alt((tag_no_case("min"), tag_no_case("m")))),
        value(SECOND, tag_no_case("s")),
    ))
    .parse(input)
}

pub fn nanoseconds(text: &str) -> Option<i64> {
    let whole = recognize((digit1, take_while(|c: char| c.is_ascii_digit() || c == '_')));
    let part = (
        whole,
        opt(preceded(char('.'), digit1)),
        unit,
        opt(char('_')),
    );
    let (_, (sign, parts)) = all_consuming((opt(one_of("+-")), many1(part)))
        .parse(text)
        .ok()?;
    let total = parts
        .into_iter()
        .try_fold(0_i64, |total, (whole, fraction, unit, _)| {
            let fraction: f64 = format!("0.{}", fraction.unwrap_or("0")).parse().ok()?;
            let whole = whole
                .replace('_', "")
                .parse::<i64>()
                .ok()?
                .checked_mul(unit)?;
            total
                .checked_add(whole)?
                .checked_add((fraction * unit as f64).round() as i64)
        })?;
    Some(if sign == Some('-') { -total } else { total })
}
