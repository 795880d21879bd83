//! Management replies, which are not always XML and not always whole.

use super::request::attribute;
use serde::Serialize;

#[derive(Debug, Clone)]
pub struct Reply(String);

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Listed {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Watched {
    pub resource: String,
    pub pin: String,
    /// For an event, how often it has occurred.
    pub value: String,
    pub forced: bool,
}

impl Reply {
    pub fn parse(text: String) -> Result<Self, String> {
        if text.trim_start().starts_with("<Response") {
            Ok(Self(text))
        } else {
            Err(text.chars().take(60).collect())
        }
    }

    fn head(&self) -> &str {
        self.0.split('>').next().unwrap_or_default()
    }

    /// FORTE keeps a request that it overlooked, and answers it in place of the next one, whoever sends that.
    pub fn answers_another_than(&self, request: u32) -> bool {
        attribute(self.head(), "ID")
            .and_then(|id| id.parse::<u32>().ok())
            .is_some_and(|id| id != request)
    }

    /// Why the device said no, such as `NO_SUCH_OBJECT`.
    pub fn refusal(&self) -> Option<String> {
        attribute(self.head(), "Reason")
            .filter(|reason| reason != "RDY")
            .map(Into::into)
    }

    /// Whether it has its ending and is clear of the 64 KiB limit. 2.x can lose the *beginning* unnoticed.
    pub fn looks_whole(&self) -> bool {
        self.0.len() < 65_000
            && (self.head().ends_with('/') || self.0.trim_end().ends_with("</Response>"))
    }

    /// The attributes of each `<tag …>`, and what follows up to the next one.
    fn each<'a>(text: &'a str, opening: &'a str) -> impl Iterator<Item = &'a str> {
        text.split(opening).skip(1)
    }

    /// The answer to READ. The echoed pin name is garbled, so it is not looked at.
    pub fn value(&self) -> Option<String> {
        attribute(&self.0, "Destination").map(Into::into)
    }

    pub fn types(&self) -> Vec<String> {
        let list = Self::each(&self.0, "<NameList>")
            .next()
            .and_then(|rest| rest.split('<').next())
            .unwrap_or_default();
        list.split(',')
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .map(Into::into)
            .collect()
    }

    pub fn blocks(&self) -> Vec<Listed> {
        let listed = |entry| {
            Some(Listed {
                name: attribute(entry, "name")?.into(),
                type_name: attribute(entry, "type")?.into(),
            })
        };
        Self::each(&self.0, "<FB ").filter_map(listed).collect()
    }

    pub fn connections(&self) -> Vec<(String, String)> {
        let ends = |entry| {
            Some((
                attribute(entry, "Source")?.into(),
                attribute(entry, "Destination")?.into(),
            ))
        };
        Self::each(&self.0, "<Connection ")
            .filter_map(ends)
            .collect()
    }

    pub fn watches(&self) -> Vec<Watched> {
        let name = |entry| attribute(entry, "name").unwrap_or_default();
        let mut watches = Vec::new();
        for resource in Self::each(&self.0, "<Resource ") {
            for block in Self::each(resource, "<FB ") {
                watches.extend(Self::each(block, "<Port ").map(|port| Watched {
                    resource: name(resource).into(),
                    pin: format!("{}.{}", name(block), name(port)),
                    value: attribute(port, "value").unwrap_or_default().into(),
                    forced: attribute(port, "forced").is_some_and(|forced| forced == "true"),
                }));
            }
        }
        watches
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(text: &str) -> Reply {
        Reply::parse(text.into()).unwrap()
    }

    #[test]
    fn a_reply_that_is_not_xml_still_lists_its_blocks() {
        let nested = reply(
            "<Response ID=\"1\">\n<FBStatus Status=\"<FB name=\"C\" type=\"E_CTU\"/>\" />\n</Response>",
        );
        let later = reply(
            "<Response ID=\"1\"><FBList><FB Name=\"C\" Type=\"E_CTU\" Status=\"RUNNING\"/></FBList></Response>",
        );
        assert_eq!(
            nested.blocks(),
            [Listed {
                name: "C".into(),
                type_name: "E_CTU".into()
            }]
        );
        assert_eq!(later.blocks(), nested.blocks());
    }

    #[test]
    fn a_cut_reply_is_known_as_such_and_gives_what_it_has() {
        let cut = reply("<Response ID=\"1\"><FBList><FB name=\"A\" type=\"T\"/><FB name=\"B\" ty");
        assert!(!cut.looks_whole());
        assert_eq!(cut.blocks().len(), 1);
    }

    #[test]
    fn a_value_cannot_pose_as_a_refusal() {
        let read = reply(
            "<Response ID=\"1\"><Connection Source=\"S.S\" Destination=\"a Reason=&quot;X&quot;\" /></Response>",
        );
        assert_eq!(
            (read.refusal(), read.value()),
            (None, Some("a Reason=\"X\"".into()))
        );
    }
}
