//! Ways between blocks that no connection shows: messages, and what the user says.

use super::{BlockId, Events, Manner, PinId};
use crate::iec61499::behaviour::{Pace, starts_work};
use crate::iec61499::channel::{Channel, Hosts, Protocol, Role, host_of};
use std::collections::HashMap;

struct Party {
    block: BlockId,
    role: Role,
    channel: Channel,
}

impl Events {
    /// The user's word that every event at an input leads to an output, once and in order.
    pub fn declare_link(&mut self, input: PinId, output: PinId) {
        self.link(input, output);
        if self.links.contains(&(input, output)) {
            self.declared.insert((input, output));
        }
    }

    /// Says that every event at an input leads to an output, however it gets there.
    fn link(&mut self, input: PinId, output: PinId) {
        let own = &self.pins[input];
        // The block answers a reset by itself, so its type tells how, and nothing lies in between.
        if !starts_work(&own.name) && own.next.contains(&output) {
            self.working_resets.insert((input, output));
            return;
        }
        self.join(input, output);
        self.links.insert((input, output));
        if self.pins[input].next.len() == 1 {
            self.pins[input].manner = Manner {
                pace: Pace::Unknown,
                ..Manner::CERTAIN
            };
        }
    }

    /// Whether something that a block sends is known to be received.
    pub fn is_linked(&self, block: BlockId) -> bool {
        self.links
            .iter()
            .any(|&(input, _)| self.pins[input].block == block)
    }

    /// Links each sender to the receivers whose IDs match its own.
    pub(super) fn link_channels(&mut self) {
        let mut senders = Vec::new();
        let mut receivers: HashMap<(Protocol, String), Vec<Party>> = HashMap::new();
        for (block, node) in self.blocks.iter().enumerate() {
            let channel = node
                .id
                .as_deref()
                .and_then(|id| Channel::of(&node.type_name, id));
            let Some((role, channel)) = Role::of(&node.type_name).zip(channel) else {
                continue;
            };
            let name = if channel.has_wildcard() {
                ""
            } else {
                &channel.name
            };
            let list = match role.sends() {
                true => &mut senders,
                false => receivers
                    .entry((channel.protocol, name.into()))
                    .or_default(),
            };
            list.push(Party {
                block,
                role,
                channel,
            });
        }
        for sender in &senders {
            let keys = [sender.channel.name.clone(), String::new()]
                .map(|name| (sender.channel.protocol, name));
            for receiver in keys.iter().filter_map(|key| receivers.get(key)).flatten() {
                if sender
                    .channel
                    .reaches(&receiver.channel, &self.hosts(sender.block, receiver.block))
                {
                    self.link_pair(sender, receiver);
                }
            }
        }
    }

    fn hosts(&self, sender: BlockId, receiver: BlockId) -> Hosts<'_> {
        let [sender, receiver] =
            [sender, receiver].map(|block| &self.resources[self.blocks[block].resource]);
        Hosts {
            is_one_device: sender.device == receiver.device,
            sender: sender.address.as_deref().map(host_of),
            receiver: receiver.address.as_deref().map(host_of),
        }
    }

    fn link_pair(&mut self, sender: &Party, receiver: &Party) {
        let request = self.add_pin(sender.block, "REQ", false);
        let indication = self.add_pin(receiver.block, "IND", true);
        if (sender.role, receiver.role) == (Role::Client, Role::Server) {
            // A client confirms when the server has answered, and not by itself.
            let confirmation = self.add_pin(sender.block, "CNF", true);
            self.pins[request].next.retain(|&pin| pin != confirmation);
            self.pins[confirmation].before.retain(|&pin| pin != request);
            let response = self.add_pin(receiver.block, "RSP", false);
            self.link(response, confirmation);
        }
        self.link(request, indication);
    }
}
