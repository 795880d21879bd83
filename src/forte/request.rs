//! Management requests. FORTE's parser matches positions, so the spacing and order here are part of the protocol.

use crate::iec61499::network::{Block, Connection};
use quick_xml::escape::{escape, unescape};
use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Command {
    Start,
    Stop,
    Kill,
    Reset,
}

impl Command {
    const ALL: [Self; 4] = [Self::Start, Self::Stop, Self::Kill, Self::Reset];

    fn action(self) -> &'static str {
        ["START", "STOP", "KILL", "RESET"][self as usize]
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Request {
    /// A block, or at device level a resource.
    Create {
        name: String,
        type_name: String,
    },
    Delete {
        name: String,
    },
    Connect {
        from: String,
        to: String,
    },
    Disconnect {
        from: String,
        to: String,
    },
    /// With no name, for the destination itself.
    State {
        command: Command,
        name: Option<String>,
    },
    Read {
        pin: String,
    },
    Write {
        pin: String,
        literal: String,
    },
    Force {
        pin: String,
        literal: String,
    },
    Unforce {
        pin: String,
    },
    Trigger {
        pin: String,
    },
    Watch {
        pin: String,
    },
    Unwatch {
        pin: String,
    },
    ReadWatches,
    QueryBlocks,
    QueryConnections,
    QueryTypes,
    /// Anything else that a boot file may hold, such as a Lua type: the action, and the body as it stood.
    Other {
        action: String,
        body: String,
    },
}

/// The text of the first `key="…"`. Neither requests nor replies are reliably XML, so no XML parser reads them.
pub fn attribute<'a>(mut text: &'a str, key: &str) -> Option<Cow<'a, str>> {
    loop {
        let (before, rest) = text.split_once("=\"")?;
        let (raw, after) = rest.split_once('"')?;
        if before
            .rsplit(|c: char| c.is_whitespace() || c == '"')
            .next()?
            .eq_ignore_ascii_case(key)
        {
            return Some(unescape(raw).unwrap_or(Cow::Borrowed(raw)));
        }
        text = after;
    }
}

impl Request {
    /// What makes a block: its creation, then its parameters.
    pub fn build(block: &Block, type_name: String) -> impl Iterator<Item = Self> {
        let write = |(input, literal): &(String, String)| Self::Write {
            pin: format!("{}.{input}", block.name),
            literal: literal.clone(),
        };
        std::iter::once(Self::Create {
            name: block.name.clone(),
            type_name,
        })
        .chain(block.parameters.iter().map(write))
    }

    pub fn connect(connection: &Connection) -> Self {
        Self::Connect {
            from: connection.from.clone(),
            to: connection.to.clone(),
        }
    }

    pub fn disconnect(connection: &Connection) -> Self {
        Self::Disconnect {
            from: connection.from.clone(),
            to: connection.to.clone(),
        }
    }

    /// `id` must stay below eight digits.
    pub fn to_xml(&self, id: u32) -> String {
        let block = |name: &str, of: &str| {
            format!(r#"<FB Name="{}" Type="{}" />"#, escape(name), escape(of))
        };
        let link = |tag: &str, from: &str, to: &str, more: &str| {
            // FORTE knows only the five named entities.
            let text = |text: &str| escape(text).replace("&#13;", "\r");
            format!(
                r#"<{tag} Source="{}" Destination="{}"{more} />"#,
                text(from),
                text(to)
            )
        };
        let connection = |from: &str, to: &str| link("Connection", from, to, "");
        let (action, body) = match self {
            Self::Create { name, type_name } => ("CREATE", block(name, type_name)),
            Self::Delete { name } => ("DELETE", block(name, "")),
            Self::Connect { from, to } => ("CREATE", connection(from, to)),
            Self::Disconnect { from, to } => ("DELETE", connection(from, to)),
            Self::State { command, name } => (
                command.action(),
                name.as_ref()
                    .map(|name| block(name, ""))
                    .unwrap_or_default(),
            ),
            Self::Read { pin } => ("READ", connection(pin, "*")),
            Self::Write { pin, literal } => ("WRITE", connection(literal, pin)),
            Self::Force { pin, literal } => (
                "WRITE",
                link("Connection", literal, pin, r#" force="true""#),
            ),
            Self::Unforce { pin } => ("WRITE", link("Connection", "*", pin, r#" force="false""#)),
            Self::Trigger { pin } => ("WRITE", connection("$e", pin)),
            Self::Watch { pin } => ("CREATE", link("Watch", pin, "*", "")),
            Self::Unwatch { pin } => ("DELETE", link("Watch", pin, "*", "")),
            Self::ReadWatches => ("READ", "<Watches/>".into()),
            Self::QueryBlocks => ("QUERY", block("*", "*")),
            Self::QueryConnections => ("QUERY", connection("*", "*")),
            Self::QueryTypes => ("QUERY", r#"<FBType Name="*"/>"#.into()),
            Self::Other { action, body } => (action.as_str(), body.clone()),
        };
        match body.is_empty() {
            true => format!(r#"<Request ID="{id}" Action="{action}"/>"#),
            false => format!(r#"<Request ID="{id}" Action="{action}">{body}</Request>"#),
        }
    }

    pub fn parse(xml: &str) -> Result<Self, String> {
        let (head, rest) = xml
            .trim()
            .strip_prefix("<Request")
            .and_then(|rest| rest.split_once('>'))
            .ok_or("expected `<Request …>`")?;
        let body = match head.ends_with('/') {
            true if rest.is_empty() => "",
            _ => rest
                .strip_suffix("</Request>")
                .ok_or("the request does not end with `</Request>`")?
                .trim(),
        };
        let action = attribute(head, "Action").ok_or("the request has no Action")?;
        let tag = body
            .trim_start_matches('<')
            .split([' ', '/', '>'])
            .next()
            .unwrap_or_default();
        let get = |key: &str| {
            attribute(body, key)
                .map(Cow::into_owned)
                .ok_or_else(|| format!("<{tag}> has no {key}"))
        };
        if let Some(command) = Command::ALL
            .into_iter()
            .find(|command| command.action() == action)
        {
            return Ok(Self::State {
                command,
                name: if body.is_empty() {
                    None
                } else {
                    Some(get("Name")?)
                },
            });
        }
        Ok(match (&*action, tag) {
            ("CREATE", "FB") => Self::Create {
                name: get("Name")?,
                type_name: get("Type")?,
            },
            ("DELETE", "FB") => Self::Delete { name: get("Name")? },
            ("CREATE", "Connection") => Self::Connect {
                from: get("Source")?,
                to: get("Destination")?,
            },
            ("DELETE", "Connection") => Self::Disconnect {
                from: get("Source")?,
                to: get("Destination")?,
            },
            ("READ", "Connection") => Self::Read {
                pin: get("Source")?,
            },
            ("WRITE", "Connection") => match (
                get("Destination")?,
                get("Source")?,
                attribute(body, "force").as_deref(),
            ) {
                (pin, _, Some("false")) => Self::Unforce { pin },
                (pin, literal, Some(_)) => Self::Force { pin, literal },
                (pin, literal, None) if literal == "$e" => Self::Trigger { pin },
                (pin, literal, None) => Self::Write { pin, literal },
            },
            ("CREATE", "Watch") => Self::Watch {
                pin: get("Source")?,
            },
            ("DELETE", "Watch") => Self::Unwatch {
                pin: get("Source")?,
            },
            ("READ", "Watches") => Self::ReadWatches,
            ("QUERY", "FB") if get("Name")? == "*" => Self::QueryBlocks,
            ("QUERY", "Connection") => Self::QueryConnections,
            ("QUERY", "FBType") if get("Name")? == "*" => Self::QueryTypes,
            _ => Self::Other {
                action: action.into_owned(),
                body: body.into(),
            },
        })
    }
}

/// What is being done, to follow "refused to" in an error.
impl std::fmt::Display for Request {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Create { name, type_name } => write!(f, "create `{name}` of type `{type_name}`"),
            Self::Delete { name } => write!(f, "delete `{name}`"),
            Self::Connect { from, to } => write!(f, "connect `{from}` to `{to}`"),
            Self::Disconnect { from, to } => write!(f, "disconnect `{from}` from `{to}`"),
            Self::State { command, name } => {
                write!(
                    f,
                    "{} `{}`",
                    command.action().to_lowercase(),
                    name.as_deref().unwrap_or("the resource")
                )
            }
            Self::Read { pin } => write!(f, "read `{pin}`"),
            Self::Write { pin, literal } => write!(f, "write {literal} to `{pin}`"),
            Self::Force { pin, literal } => write!(f, "force `{pin}` to {literal}"),
            Self::Unforce { pin } => write!(f, "release `{pin}`"),
            Self::Trigger { pin } => write!(f, "trigger `{pin}`"),
            Self::Watch { pin } => write!(f, "watch `{pin}`"),
            Self::Unwatch { pin } => write!(f, "stop watching `{pin}`"),
            Self::ReadWatches => f.write_str("read the watches"),
            Self::QueryBlocks => f.write_str("list the blocks"),
            Self::QueryConnections => f.write_str("list the connections"),
            Self::QueryTypes => f.write_str("list the types"),
            Self::Other { action, .. } => write!(f, "carry out a {action} request"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_ends_like_a_key_is_not_taken_for_one() {
        let request = Request::Write {
            pin: "A.IN".into(),
            literal: "x Destination=".into(),
        };
        assert_eq!(Request::parse(&request.to_xml(1)), Ok(request));
    }
}
