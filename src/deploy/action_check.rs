//! Checks recovery actions when the monitor starts, so that none fails in the emergency. It writes nothing.
//!
//! FORTE never tells a pin's type. It is gathered from how the pin reads, and on 3.x from the resource's
//! listings and a watch.

use super::preflight::check_pins;
use crate::error::{Error, Result};
use crate::forte::client::Client;
use crate::forte::reply::Listed;
use crate::forte::request::Request;
use crate::forte::{guarded, watches};
use crate::iec61499::names::split;
use crate::iec61499::standard::{Dialect, PinType};
use crate::iec61499::value::{Class, Value};
use crate::plant::model::Action;

/// What the device shows of a data pin.
struct Seen {
    dialect: Dialect,
    /// As READ gives it, which is without quotes for text.
    present: String,
    declared: PinType,
    /// `None` where the device does not show it.
    is_text: Option<bool>,
}

#[derive(Debug, PartialEq)]
enum Fit {
    /// As far as can be told.
    Fits,
    /// It is text, and the pin holds a number or text that reads like one.
    OnlyIfText,
    Misfit,
}

impl Seen {
    fn fit(&self, literal: &str) -> Fit {
        let wanted = Value::parse(literal);
        if let PinType::Elementary(data_type) = self.declared {
            // A literal with the prefix of a narrower type is taken as well.
            let body = match (&wanted, literal.split_once('#')) {
                (Some(Value::Int(_, number)), _) => number.to_string(),
                (Some(Value::Real(..)), Some((_, body))) => body.into(),
                _ => literal.into(),
            };
            let fits =
                data_type.class == Class::Text || Value::parse_as(&body, data_type).is_some();
            return if fits { Fit::Fits } else { Fit::Misfit };
        }
        if self.is_text == Some(true) || self.declared == PinType::Generic {
            return Fit::Fits;
        }
        match (Value::parse(&self.present), wanted) {
            (Some(Value::Int(..) | Value::Real(..)), Some(Value::Bool(_))) => Fit::Misfit,
            // 2.x shows a REAL that is whole without its point.
            (Some(Value::Int(..)), Some(Value::Real(..))) if self.dialect == Dialect::V3 => {
                Fit::Misfit
            }
            (Some(_), Some(Value::Text(..))) if self.is_text == Some(false) => Fit::Misfit,
            (Some(_), Some(Value::Text(..))) => Fit::OnlyIfText,
            _ => Fit::Fits,
        }
    }

    fn misfit(&self, pin: &str, literal: &str) -> Error {
        let what = match self.declared {
            PinType::Elementary(data_type) => format!("is of type {}", data_type.name),
            _ => format!("holds {}", self.present),
        };
        Error::input(format!(
            "`{literal}` is not a value for `{pin}`, which {what}"
        ))
    }
}

/// A resource's blocks and connections. Both are empty where it cannot be listed.
#[derive(Default)]
struct Network {
    blocks: Vec<Listed>,
    connections: Vec<(String, String)>,
}

impl Network {
    async fn of(client: &mut Client, resource: &str) -> Result<Self> {
        let mut network = Self::default();
        if let Some(listing) = client.listing(resource, Request::QueryBlocks).await? {
            network.blocks = listing.blocks();
        }
        if let Some(listing) = client.listing(resource, Request::QueryConnections).await? {
            network.connections = listing.connections();
        }
        Ok(network)
    }

    fn declared(&self, pin: &str) -> PinType {
        let (block, port) = split(pin);
        let Some(listed) = self.blocks.iter().find(|listed| listed.name == block) else {
            return PinType::Unknown;
        };
        // A user's own type may have a standard one's name, in another package.
        let type_name = listed.type_name.split('#').next().unwrap_or_default();
        if Dialect::V3.spell(type_name) != type_name {
            return PinType::Unknown;
        }
        PinType::of_standard(type_name, port)
    }

    fn source_of(&self, pin: &str) -> Option<&str> {
        let (source, _) = self.connections.iter().find(|(_, to)| to == pin)?;
        Some(source)
    }
}

async fn check_write(
    client: &mut Client,
    network: &Network,
    action: &Action,
    literal: &str,
) -> Result<()> {
    let (resource, pin) = (action.location.resource.as_str(), action.pin.as_str());
    let seen = Seen {
        dialect: client.dialect,
        present: guarded::check_value(client, resource, pin, literal).await?,
        declared: network.declared(pin),
        is_text: watches::holds_text(client, resource, pin).await?,
    };
    match seen.fit(literal) {
        Fit::Fits => {}
        Fit::OnlyIfText => tracing::warn!(
            "recovery writes the text {literal} to `{pin}`, which holds {}; that will fail unless the pin is a string",
            seen.present
        ),
        Fit::Misfit => return Err(seen.misfit(pin, literal)),
    }
    if let Some(source) = network.source_of(pin) {
        tracing::warn!(
            "recovery writes to `{pin}`, which takes its value from `{source}` again at the block's next event"
        );
    }
    Ok(())
}

/// Checks the pins and values of the actions in one resource.
///
/// `witness` is a watched event there, which tells a wrong pin from an application that has yet to come.
pub async fn check_actions(
    client: &mut Client,
    resource: &str,
    actions: &[Action],
    witness: Option<&str>,
) -> Result<()> {
    guarded::require_resource(client, resource)
        .await
        .map_err(Error::for_now)?;
    let pins = actions
        .iter()
        .map(|action| (action.pin.as_str(), action.value.is_some()))
        .chain(witness.map(|pin| (pin, false)));
    check_pins(client, resource, &pins.collect()).await?;
    let network = Network::of(client, resource).await?;
    let mut problems = Vec::new();
    for action in actions {
        if let Some(literal) = &action.value {
            problems.extend(check_write(client, &network, action, literal).await.err());
        }
    }
    Error::all(problems)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pin(dialect: Dialect, present: &str, type_name: &str, is_text: Option<bool>) -> Seen {
        Seen {
            dialect,
            present: present.into(),
            declared: PinType::named(type_name),
            is_text,
        }
    }

    #[test]
    fn a_known_type_takes_only_what_is_in_its_range() {
        for (type_name, literal, fit) in [
            ("UINT", "65535", Fit::Fits),
            ("UINT", "USINT#16#FF", Fit::Fits),
            ("UINT", "70000", Fit::Misfit),
            ("UINT", "-1", Fit::Misfit),
            ("UINT", "1.5", Fit::Misfit),
            ("UINT", "'2'", Fit::Misfit),
            ("LREAL", "REAL#1.5", Fit::Fits),
            ("REAL", "2", Fit::Fits),
            ("REAL", "1e99", Fit::Misfit),
            ("BOOL", "1", Fit::Fits),
            ("TIME", "T#2s", Fit::Fits),
            ("STRING", "TRUE", Fit::Fits),
        ] {
            let seen = pin(Dialect::V3, "1", type_name, None);
            assert_eq!(seen.fit(literal), fit, "{literal} for {type_name}");
        }
    }

    #[test]
    fn text_for_what_reads_as_a_number_is_refused_only_where_the_pin_is_seen_to_be_no_string() {
        let fit = |dialect, is_text| pin(dialect, "1", "", is_text).fit("'slow'");
        assert_eq!(fit(Dialect::V3, Some(false)), Fit::Misfit);
        assert_eq!(fit(Dialect::V3, Some(true)), Fit::Fits);
        assert_eq!(fit(Dialect::V2, None), Fit::OnlyIfText);
    }

    #[test]
    fn a_users_type_is_not_taken_for_the_standard_one_of_its_name() {
        let declared = |type_name: &str| {
            let blocks = vec![Listed {
                name: "App.Count".into(),
                type_name: type_name.into(),
            }];
            let connections = Vec::new();
            let network = Network {
                blocks,
                connections,
            };
            network.declared("App.Count.PV")
        };
        assert_eq!(declared("iec61499::events::E_CTU"), PinType::named("UINT"));
        assert_eq!(declared("cell::E_CTU"), PinType::Unknown);
    }
}
