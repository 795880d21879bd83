//! Reads and writes the pages of words that a device keeps for us: manifests, and on 2.x the ledger
//! of every tap that a resource has been given.

use crate::error::Result;
use crate::forte::client::{Client, Fault};
use crate::forte::request::Command;
use crate::iec61499::network::Block;
use crate::iec61499::value::{STRING, Value};
use crate::observer::manifest;
use crate::observer::station::Names;
use crate::observer::tap::Tap;
use crate::observer::tapping::LEDGER_PREFIX;

fn page_block(page: usize) -> String {
    format!("{LEDGER_PREFIX}{page}")
}

/// `block` names the block of a page, counted from 1.
pub async fn read_pages(
    client: &mut Client,
    resource: &str,
    block: impl Fn(usize) -> String,
) -> Result<Vec<String>, Fault> {
    let mut pages = Vec::new();
    while let Some(page) = client
        .read(resource, &format!("{}.IN", block(pages.len() + 1)))
        .await?
    {
        pages.push(page);
    }
    Ok(pages)
}

/// The taps that may be in a resource of a 2.x device, whether or not a station uses them.
#[derive(Debug, Clone, Default)]
pub struct Ledger {
    pub taps: Vec<Tap>,
    pub pages: usize,
}

impl Ledger {
    pub async fn read(client: &mut Client, names: &Names) -> Result<Self, Fault> {
        let pages = read_pages(client, &names.resource, |page| {
            names.inner(&page_block(page))
        })
        .await?;
        let words = pages.iter().flat_map(|page| page.split(' '));
        Ok(Self {
            taps: words.filter_map(manifest::parse_tap).collect(),
            pages: pages.len(),
        })
    }

    /// Words are only ever added, so a run that is cut short loses none.
    pub async fn add(&mut self, client: &mut Client, names: &Names, taps: &[Tap]) -> Result<()> {
        let mut words: Vec<String> = self.taps.iter().map(manifest::tap_word).collect();
        for tap in taps {
            let word = manifest::tap_word(tap);
            if !words.contains(&word) {
                words.push(word);
                self.taps.push(tap.clone());
            }
        }
        let pages = manifest::pages(words);
        self.pages = self.pages.max(pages.len());
        for (block, page) in self.blocks(names).iter().zip(pages) {
            client
                .attempt(
                    &names.resource,
                    client.creation(&block.name, &block.type_name),
                )
                .await?;
            client
                .write(
                    &names.resource,
                    &format!("{}.IN", block.name),
                    &Value::Text(&STRING, page),
                )
                .await?;
            client
                .command(&names.resource, Command::Start, &block.name)
                .await?;
        }
        Ok(())
    }

    pub fn blocks(&self, names: &Names) -> Vec<Block> {
        let block = |page| Block {
            name: names.inner(&page_block(page)),
            type_name: "STRING2STRING".into(),
            ..Block::default()
        };
        (1..=self.pages).map(block).collect()
    }
}
