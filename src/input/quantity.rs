//! Numbers with units, as engineers type them: `1.7s`, `T#1s700ms`, `330 µs`, `1546,7 ms`, `0.4 kW`.

use std::time::Duration;

/// Magnitudes beyond this are mistakes, and would lose the precision that the solver needs.
const LARGEST: f64 = 1e15;

#[derive(Debug, Clone, PartialEq)]
pub struct Unit {
    /// As written; empty for a plain number.
    pub symbol: String,
    /// What it measures: the symbol without its prefix, or `ms` for all times.
    base: String,
    scale: f64,
}

const TIMES: &[(&[&str], f64)] = &[
    (&["ns"], 1e-6),
    (&["us", "µs", "μs", "usec"], 1e-3),
    (&["ms", "msec", "millisecond", "milliseconds"], 1.0),
    (&["s", "sec", "secs", "second", "seconds"], 1e3),
    (&["min", "minute", "minutes"], 60e3),
    (&["h", "hour", "hours"], 3600e3),
    (&["d", "day", "days"], 86400e3),
];
const PREFIXES: &[(&str, f64)] = &[
    ("µ", 1e-6),
    ("μ", 1e-6),
    ("u", 1e-6),
    ("m", 1e-3),
    ("k", 1e3),
    ("M", 1e6),
    ("G", 1e9),
];
const PREFIXED: &[&str] = &[
    "W", "Wh", "VA", "V", "A", "J", "Hz", "g", "m", "Pa", "bar", "N", "Nm", "B", "l", "L",
];

impl Unit {
    pub fn parse(symbol: &str) -> Self {
        let lower = symbol.to_lowercase();
        let time = TIMES
            .iter()
            .find(|(names, _)| names.contains(&lower.as_str()))
            .map(|(_, scale)| ("ms", *scale));
        let prefixed = || {
            PREFIXES.iter().find_map(|(prefix, scale)| {
                symbol
                    .strip_prefix(prefix)
                    .filter(|rest| PREFIXED.contains(rest))
                    .map(|rest| (rest, *scale))
            })
        };
        let (base, scale) = time.or_else(prefixed).unwrap_or((symbol, 1.0));
        Self {
            symbol: symbol.into(),
            base: base.into(),
            scale,
        }
    }

    pub fn milliseconds() -> Self {
        Self::parse("ms")
    }

    pub fn is_time(&self) -> bool {
        self.base == "ms"
    }

    /// What a value in this unit is multiplied by to be in `other`, if they measure the same thing.
    pub fn factor_to(&self, other: &Unit) -> Option<f64> {
        (self.base == other.base).then(|| self.scale / other.scale)
    }

    pub fn describe(&self) -> String {
        if self.symbol.is_empty() {
            "no unit".into()
        } else {
            format!("the unit `{}`", self.symbol)
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Quantity {
    pub value: f64,
    pub unit: Unit,
}

impl Quantity {
    /// Times come back in milliseconds; everything else keeps its unit.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some((prefix, parts)) = text.split_once('#') {
            let is_time = ["T", "TIME", "LT", "LTIME"].contains(&prefix.to_uppercase().as_str());
            let nanoseconds = is_time
                .then(|| super::duration::nanoseconds(parts))
                .flatten();
            let nanoseconds = nanoseconds
                .ok_or_else(|| format!("`{text}` is not a TIME literal such as T#1s700ms"))?;
            return Ok(Self {
                value: nanoseconds as f64 / 1e6,
                unit: Unit::milliseconds(),
            });
        }
        let (digits, symbol) = split_number(text);
        if digits.is_empty() {
            return Err(format!("`{text}` is not a finite number"));
        }
        if symbol.contains(|c: char| c.is_ascii_digit())
            && let Some(nanoseconds) = super::duration::nanoseconds(&text.replace(' ', ""))
        {
            return Ok(Self {
                value: nanoseconds as f64 / 1e6,
                unit: Unit::milliseconds(),
            });
        }
        let (value, unit) = (number(digits)?, Unit::parse(symbol));
        Ok(if unit.is_time() {
            Self {
                value: value * unit.scale,
                unit: Unit::milliseconds(),
            }
        } else {
            Self { value, unit }
        })
    }

    pub fn value_in(&self, unit: &Unit) -> Option<f64> {
        self.unit.factor_to(unit).map(|factor| self.value * factor)
    }
}

/// The leading number and what follows it.
pub fn split_number(text: &str) -> (&str, &str) {
    let mut end = 0;
    for (at, c) in text.char_indices() {
        let rest = &text[at + c.len_utf8()..];
        let digit_follows = rest
            .trim_start_matches(['+', '-'])
            .starts_with(|c: char| c.is_ascii_digit());
        let belongs = match c {
            '0'..='9' | '.' | ',' | '+' | '-' | '−' => true,
            'e' | 'E' | '_' | '\'' | '’' => at > 0 && digit_follows,
            _ => c.is_whitespace() && digit_follows,
        };
        if !belongs {
            break;
        }
        end = at + c.len_utf8();
    }
    (&text[..end], text[end..].trim())
}

/// Whether the comma in `1,546` could be a decimal comma or a thousands separator.
pub fn comma_is_ambiguous(digits: &str) -> bool {
    digits
        .trim_start_matches(['+', '-'])
        .split_once(',')
        .is_some_and(|(whole, fraction)| {
            let plain = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
            (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && fraction.len() == 3
                && plain(whole)
                && plain(fraction)
        })
}

/// A finite number with a decimal point or comma, and perhaps thousands separators.
pub fn number(text: &str) -> Result<f64, String> {
    let text = text.trim();
    if comma_is_ambiguous(text) {
        let (point, plain) = (text.replace(',', "."), text.replace(',', ""));
        return Err(format!(
            "the comma in `{text}` is ambiguous: write {point} or {plain}"
        ));
    }
    let decimal = text
        .rfind(['.', ','])
        .filter(|&at| text.matches(&text[at..=at]).count() == 1);
    let (whole, fraction) = decimal.map_or((text, ""), |at| (&text[..at], &text[at + 1..]));
    let groups: Vec<&str> = whole
        .split(|c: char| ".,_'’".contains(c) || c.is_whitespace())
        .collect();
    let grouped_well = groups.iter().skip(1).all(|group| group.len() == 3);
    let plain = if decimal.is_some() {
        format!("{}.{fraction}", groups.concat())
    } else {
        groups.concat()
    };
    match plain.replace('−', "-").parse::<f64>() {
        Ok(value) if grouped_well && value.abs() <= LARGEST => Ok(value),
        Ok(value) if grouped_well && value.is_finite() => Err(format!("`{text}` is too large")),
        _ => Err(format!("`{text}` is not a finite number")),
    }
}

/// A span of time from zero to a century.
pub fn duration(text: &str) -> Result<Duration, String> {
    let quantity = Quantity::parse(text)?;
    if !quantity.unit.is_time() {
        return Err(format!(
            "`{text}` needs a unit of time, such as ms, s, min, h or d"
        ));
    }
    Duration::try_from_secs_f64(quantity.value / 1e3)
        .ok()
        .filter(|duration| duration.as_secs() < 100 * 365 * 86_400)
        .ok_or_else(|| format!("`{text}` is negative or longer than a century"))
}

/// A value for people: to the thousandth, or to four figures when it is small.
pub fn show(value: f64, unit: &str) -> String {
    let decimals = if value == 0.0 {
        0
    } else {
        (3.0 - value.abs().log10().floor()).clamp(3.0, 12.0) as usize
    };
    let digits = format!("{value:.decimals$}");
    let digits = if digits.contains('.') {
        digits.trim_end_matches('0').trim_end_matches('.')
    } else {
        &digits
    };
    if unit.is_empty() {
        digits.into()
    } else {
        format!("{digits} {unit}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_however_they_are_spelt() {
        for (text, milliseconds) in [
            ("1.7s", 1700.0),
            ("T#1s700ms", 1700.0),
            ("1s 700ms", 1700.0),
            ("time#1.5m", 90_000.0),
            ("330 µs", 0.33),
            ("330\u{a0}μs", 0.33),
            ("1546,7 ms", 1546.7),
            ("0,330 ms", 0.33),
            ("1,546.7 ms", 1546.7),
            ("1.546,7 ms", 1546.7),
            ("1 546,7 MS", 1546.7),
            ("1.5e3 ms", 1500.0),
        ] {
            let quantity = Quantity::parse(text).unwrap();
            assert!(
                quantity.unit.is_time() && (quantity.value - milliseconds).abs() < 1e-9,
                "{text}: {quantity:?}"
            );
        }
    }

    #[test]
    fn doubtful_numbers_are_refused() {
        assert!(
            Quantity::parse("1,546 ms")
                .unwrap_err()
                .contains("ambiguous")
        );
        for text in [
            "NaN ms", "inf", "", "1e999 ms", "1.2.3 ms", "12 34 ms", "T#", "X#1s", "--1",
        ] {
            assert!(Quantity::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn prefixes_convert_and_other_units_do_not() {
        let power = Quantity::parse("0.4 kW").unwrap();
        assert_eq!(power.value_in(&Unit::parse("W")), Some(400.0));
        assert_eq!(power.value_in(&Unit::milliseconds()), None);
    }
}
