//! Guesses at what a pin that does not exist was meant to be.

use crate::error::nearest;
use crate::iec61499::names::{is_name, split};
use crate::iec61499::standard::{Interface, fixed_types};

/// The likeliest first. `blocks` are the resource's, where they can be listed.
pub fn guesses(pin: &str, blocks: Option<&[String]>) -> Vec<String> {
    let (block, name) = split(pin);
    let mut usual: Vec<&str> = fixed_types()
        .filter_map(Interface::of)
        .flat_map(|pins| pins.event_outputs)
        .chain(["IND", "OUT"])
        .collect();
    usual.sort_by_key(|other| {
        (
            strsim::damerau_levenshtein(&name.to_uppercase(), other),
            *other,
        )
    });
    usual.dedup();
    let mut guesses: Vec<String> = usual
        .iter()
        .map(|other| format!("{block}.{other}"))
        .collect();
    match blocks {
        Some(blocks) => {
            let names = || blocks.iter().map(String::as_str);
            let under_application = names().find(|other| other.ends_with(&format!(".{block}")));
            guesses.extend(
                under_application
                    .or_else(|| nearest(block, names()))
                    .map(|near| format!("{near}.{name}")),
            );
        }
        None => guesses.extend(misspellings(block).map(|near| format!("{near}.{name}"))),
    }
    guesses.retain(|guess| guess != pin);
    guesses
}

/// What a block's name may have been meant as, for a runtime that cannot be asked for its names.
fn misspellings(block: &str) -> impl Iterator<Item = String> {
    let chars: Vec<char> = block.chars().collect();
    let (container, own) = split(block);
    let mut guesses = vec![
        own.to_owned(),
        block.to_uppercase(),
        format!("{container}.{}", own.to_uppercase()),
    ];
    let edited = |range: std::ops::Range<usize>, with: &[char]| {
        [&chars[..range.start], with, &chars[range.end..]]
            .concat()
            .into_iter()
            .collect::<String>()
    };
    for at in 0..chars.len() {
        guesses.push(edited(at..at + 1, &[]));
        guesses.extend(
            chars
                .get(at + 1)
                .map(|&next| edited(at..at + 2, &[next, chars[at]])),
        );
    }
    let letters = if own.contains(char::is_lowercase) {
        'a'..='z'
    } else {
        'A'..='Z'
    };
    for at in chars.len().saturating_sub(own.chars().count().min(12))..=chars.len() {
        for letter in letters.clone().chain('0'..='9').chain(['_']) {
            guesses.extend([
                edited(at..at, &[letter]),
                edited(at..chars.len().min(at + 1), &[letter]),
            ]);
        }
    }
    guesses.into_iter().filter(|guess| is_name(guess))
}
