//! Names as a runtime knows them.

use std::fmt;

/// A pin of a block in a resource, such as `Line.CP.CNF`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Pin(String);

/// Whether text can stand in a request as a name, dotted or not.
pub fn is_name(text: &str) -> bool {
    text.len() <= 255
        && text
            .split('.')
            .all(|part| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '_'))
}

/// What [`is_name`] asks for, in words.
pub const NAME_RULE: &str = "a name has letters, digits and underscores, in parts joined by dots";

/// Whether text ends in a port, as a device's `host:port` does.
pub fn has_port(text: &str) -> bool {
    let port = text.rsplit_once(':').map(|(_, port)| port.parse::<u16>());
    matches!(port, Some(Ok(_)))
}

impl Pin {
    pub fn parse(text: &str) -> Result<Self, String> {
        if is_name(text) && text.contains('.') {
            Ok(Self(text.into()))
        } else {
            Err(format!(
                "`{text}` is not a pin; write the block and its pin, such as `Line.CP.CNF`"
            ))
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The block and the pin. The block is empty for a pin of the enclosing interface.
pub fn split(pin: &str) -> (&str, &str) {
    pin.rsplit_once('.').unwrap_or(("", pin))
}

/// A type name without its package and hash.
pub fn short_type(name: &str) -> &str {
    let name = name.split('#').next().unwrap_or(name);
    name.rsplit("::").next().unwrap_or(name)
}

/// FNV-1a. Deployed observers are recognised by these values, so the function can never change.
pub fn stable_hash(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

/// An identifier that every IDE accepts, and that differs when the parts do.
pub fn identifier(prefix: &str, parts: &[&str]) -> String {
    const LONGEST_PART: usize = 24;
    let plain: Vec<String> = parts
        .iter()
        .map(|part| {
            part.chars()
                .filter(char::is_ascii_alphanumeric)
                .take(LONGEST_PART)
                .collect()
        })
        .collect();
    let joined = plain
        .iter()
        .filter(|part| !part.is_empty())
        .fold(prefix.to_owned(), |all, part| format!("{all}_{part}"));
    if plain == parts {
        joined
    } else {
        format!("{joined}_{:08x}", stable_hash(&parts.join("\n")) >> 32)
    }
}
