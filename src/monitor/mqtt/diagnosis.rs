//! Finds out why a broker hangs up. MQTT 3.1.1 gives no reason, so each thing is tried by itself.

use super::connection::Connection;
use rumqttc::{MqttOptions, Packet, QoS};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Refusal {
    AtLeastOnce,
    Retained,
}

/// Whether the broker acknowledges an empty message. `None` if it does not take the connection.
async fn takes(options: &MqttOptions, topic: &str, retain: bool) -> Option<bool> {
    let mut connection = Connection::open(options.clone(), 4).await.ok()?;
    let publish = async {
        connection
            .client
            .try_publish(topic, QoS::AtLeastOnce, retain, "")
            .ok()?;
        while !matches!(connection.next().await.ok()?, Packet::PubAck(_)) {}
        Some(())
    };
    Some(matches!(
        tokio::time::timeout(PATIENCE, publish).await,
        Ok(Some(()))
    ))
}

/// `options` have no last will.
pub async fn refusal(options: &MqttOptions, topic: &str) -> Option<Refusal> {
    for (retain, refusal) in [(false, Refusal::AtLeastOnce), (true, Refusal::Retained)] {
        // Twice, since the broker may have gone down just then.
        if !takes(options, topic, retain).await? && !takes(options, topic, retain).await? {
            return Some(refusal);
        }
    }
    None
}
