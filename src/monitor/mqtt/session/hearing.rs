//! What a session receives: the cells' messages, requests to send again, and its own topics.

use super::publishing::Kind;
use super::{PATIENCE, Session, Trouble};
use crate::error::some_of;
use crate::monitor::mqtt::News;
use crate::monitor::mqtt::cells::{CellNews, Reaction, Stamp, total};
use crate::monitor::mqtt::topics::{ALARMS, ALL_EVENTS, RESEND, STATE, STATUS, VERDICTS};
use rumqttc::{AsyncClient, Publish, QoS, SubAck, SubscribeReasonCode};
use std::time::Instant;

impl Session {
    pub(super) fn subscribe(&mut self, client: &AsyncClient) {
        self.note(Trouble::Subscribing, None);
        let mut topics = Vec::from([RESEND, STATE, STATUS, ALARMS].map(|own| self.home.topic(own)));
        for cell in &self.cells {
            topics.extend([ALL_EVENTS, STATE].map(|theirs| cell.home.topic(theirs)));
        }
        for topic in topics {
            client.try_subscribe(topic, QoS::AtLeastOnce).ok();
        }
    }

    pub(super) fn take_grant(&mut self, answer: &SubAck) {
        if answer.return_codes.contains(&SubscribeReasonCode::Failure) {
            let words = format!(
                "it refuses a subscription; let its ACL allow reading {} and the same for each cell",
                self.home.topic("#")
            );
            self.note(Trouble::Subscribing, Some(words));
        }
    }

    pub(super) async fn receive(&mut self, client: &AsyncClient, message: &Publish) {
        // A retained message may be of any age, so it is no sign of life.
        if message.retain {
            return;
        }
        let text = String::from_utf8_lossy(&message.payload);
        match self.home.below(&message.topic) {
            Some(RESEND) => {
                if let Ok(after) = text.parse::<i64>() {
                    self.rewind(after.clamp(0, self.sent));
                }
            }
            // The last will of an earlier connection can come after this one has begun.
            Some(STATUS) if text == "offline" && !self.ties.closing.is_cancelled() => {
                self.publish_status(client, "online");
            }
            Some(STATE) => {
                if let Ok(stamp) = serde_json::from_str(&text) {
                    self.take_own_state(&stamp);
                }
            }
            Some(own) if own.starts_with(ALARMS.trim_end_matches('#')) => {
                if let Ok(stamp) = serde_json::from_str(&text) {
                    self.take_own_alarm(&stamp);
                }
            }
            _ => self.take_from_cell(client, message).await,
        }
    }

    fn take_own_alarm(&mut self, stamp: &Stamp) {
        let is_own = stamp.start == self.broker.start;
        let unheard = self
            .unheard_alarm
            .take_if(|(first, _)| is_own && stamp.sequence >= *first);
        if let Some((first, _)) = unheard
            && self.troubles.contains_key(&Trouble::UnheardAlarms)
        {
            self.note(Trouble::UnheardAlarms, None);
            self.rewind(self.sent.min(first - 1));
        }
    }

    fn take_own_state(&mut self, stamp: &Stamp) {
        if stamp.start != self.broker.start {
            self.heard_rival = Some(Instant::now());
            let words = format!(
                "another monitor with the same name publishes to {}; give each plant file a `name` of its own",
                self.home.topic("#")
            );
            return self.note(Trouble::Rival, Some(words));
        }
        self.unheard_states = 0;
        if let Some((_, states)) = &mut self.unheard_alarm {
            *states += 1;
            if *states > PATIENCE.as_secs() {
                self.note_denial(Trouble::UnheardAlarms, "alarms");
            }
        }
        if self.troubles.contains_key(&Trouble::Unheard) {
            // What the broker acknowledged meanwhile, it may have thrown away.
            self.note(Trouble::Unheard, None);
            self.rewind(self.echoed.min(self.sent));
        } else {
            self.echoed = stamp.sequence;
        }
    }

    async fn take_from_cell(&mut self, client: &AsyncClient, message: &Publish) {
        let mut cells = self.cells.iter_mut();
        let found = cells.find_map(|cell| Some((cell.home.below(&message.topic)?, cell)));
        let (Some((topic, cell)), Ok(stamp @ Stamp { sequence: 0.., .. })) =
            (found, serde_json::from_slice::<Stamp>(&message.payload))
        else {
            return;
        };
        let was_stuck = cell.progress.is_stuck();
        let reaction = cell.progress.see(&stamp, topic != STATE, Instant::now());
        let mut news = Vec::new();
        for irregularity in cell.progress.irregularities.drain(..) {
            news.push(News::Notice(irregularity.notice(&cell.name)));
        }
        let is_verdict = reaction == Reaction::Take && topic.starts_with(VERDICTS);
        news.push(News::Cell(CellNews {
            monitor: cell.name.clone(),
            verdict: is_verdict
                .then(|| total(&message.payload, &stamp))
                .flatten(),
        }));
        let has_changed = cell.progress.is_stuck() != was_stuck;
        if reaction == Reaction::Resend {
            let (topic, after) = (cell.home.topic(RESEND), cell.progress.sequence);
            self.publish(client, topic, after.to_string(), Kind::Request);
        }
        if has_changed {
            self.note_stuck_cells();
        }
        for each in news {
            self.ties.news.send(each).await.ok();
        }
    }

    fn note_stuck_cells(&mut self) {
        let mut stuck = self.cells.iter().filter(|cell| cell.progress.is_stuck());
        let words = stuck.next().map(|cell| {
            let names = [cell].into_iter().chain(stuck).map(|each| format!("`{}`", each.name));
            format!(
                "it passes on the state of {} but not all events, so verdicts are missing, which is how an ACL denial looks; allow the cell to write and this user to read {}, and the other way round for {}",
                some_of(&Vec::from_iter(names)),
                cell.home.topic(ALL_EVENTS),
                cell.home.topic(RESEND),
            )
        });
        self.note(Trouble::UnheardCells, words);
    }
}
