//! What a session sends: events from the journal, its state, and its status.

use super::{Session, Trouble, WINDOW};
use crate::monitor::event::Event;
use crate::monitor::mqtt::News;
use crate::monitor::mqtt::cells::Stamp;
use crate::monitor::mqtt::topics::{STATE, STATUS};
use crate::monitor::status::ContractStatus;
use rumqttc::{AsyncClient, QoS};
use serde_json::json;
use std::time::Instant;

pub enum Kind {
    Event(i64),
    Retained,
    Request,
}

impl Session {
    /// Returns whether there was room for it.
    pub(super) fn publish(
        &mut self,
        client: &AsyncClient,
        topic: String,
        payload: String,
        kind: Kind,
    ) -> bool {
        let retain = matches!(kind, Kind::Retained) && self.may_retain;
        if client
            .try_publish(topic, QoS::AtLeastOnce, retain, payload)
            .is_err()
        {
            return false;
        }
        if self.unacknowledged.is_empty() {
            self.waiting_since = Instant::now();
        }
        self.unacknowledged.push_back(match kind {
            Kind::Event(sequence) => Some(sequence),
            Kind::Retained | Kind::Request => None,
        });
        true
    }

    pub(super) fn take_acknowledgement(&mut self) {
        self.waiting_since = Instant::now();
        let sequence = self.unacknowledged.pop_front().flatten();
        self.acknowledged = self.acknowledged.max(sequence.unwrap_or(0));
        if !self.ties.health.borrow().is_connected {
            self.set_connected(true);
            self.note(Trouble::Connection, None);
        }
    }

    /// Goes on with the event after this one.
    pub(super) fn rewind(&mut self, sequence: i64) {
        self.sent = sequence;
        self.queue.clear();
    }

    pub(super) fn publish_status(&mut self, client: &AsyncClient, word: &str) {
        self.publish(client, self.home.topic(STATUS), word.into(), Kind::Retained);
    }

    fn stamp(&self, sequence: i64) -> Stamp {
        Stamp {
            run: self.run.clone(),
            start: self.broker.start.clone(),
            sequence,
            oldest: self
                .ties
                .shared
                .store()
                .map_or(1, |store| store.whole_from()),
            ..Stamp::default()
        }
    }

    pub(super) fn publish_events(&mut self, client: &AsyncClient) {
        while self.unacknowledged.len() < WINDOW {
            if self.queue.is_empty() {
                let read = self
                    .ties
                    .shared
                    .store()
                    .map(|store| store.messages(self.sent));
                self.queue
                    .extend(read.and_then(Result::ok).unwrap_or_default());
            }
            let Some(message) = self.queue.pop_front() else {
                return;
            };
            let mut stamp = self.stamp(message.sequence);
            stamp.oldest = stamp.oldest.min(message.sequence);
            stamp.previous = (self.sent + 1 < message.sequence).then_some(self.sent);
            stamp.unit = message
                .subject
                .as_ref()
                .and_then(|name| self.ties.units.borrow().get(name).cloned());
            let (content, more) = (&message.line, json!(stamp).to_string());
            let payload = format!(
                "{},{}",
                content.strip_suffix('}').unwrap_or(content),
                &more[1..]
            );
            if !self.publish(
                client,
                self.home.topic_of(&message),
                payload,
                Kind::Event(message.sequence),
            ) {
                return self.queue.push_front(message);
            }
            self.skipped += (message.sequence - 1 - self.sent.max(self.acknowledged)).max(0);
            self.sent = message.sequence;
            if message.channel == "alarm" {
                self.unheard_alarm.get_or_insert((message.sequence, 0));
            }
        }
    }

    pub(super) async fn publish_state(&mut self, client: &AsyncClient) {
        if self.unacknowledged.len() >= 2 * WINDOW || self.ties.closing.is_cancelled() {
            return;
        }
        if self.skipped > 0 {
            let message = format!(
                "{} messages were dropped for age or want of room before the broker had them; alarms go last",
                std::mem::take(&mut self.skipped)
            );
            tracing::warn!("{message}");
            self.ties
                .news
                .send(News::Notice(Event::notice("unpublished", message)))
                .await
                .ok();
        }
        let Some(status) = self.ties.asker.status().await else {
            return;
        };
        let contract = |each: &ContractStatus| {
            json!({
                "name": each.name, "mode": each.mode, "suspended": each.suspended,
                "last_verdict": each.last_verdict, "verdicts": each.verdicts,
            })
        };
        let mut stamp = self.stamp(self.sent);
        stamp.oldest = stamp.oldest.min(self.sent + 1);
        stamp.starts.clone_from(&self.starts);
        let mut state = json!(stamp);
        state["time"] = json!(status.time);
        state["devices"] = json!(status.devices);
        state["contracts"] = status.contracts.iter().map(contract).collect();
        if self.publish(
            client,
            self.home.topic(STATE),
            state.to_string(),
            Kind::Retained,
        ) {
            self.unheard_states += 1;
        }
    }
}
