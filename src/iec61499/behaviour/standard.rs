//! The behaviour of the blocks in FORTE's standard modules.

use super::{Behaviour, Firing, Pace, Reaction};
use crate::iec61499::standard::{Interface, is_quick, plain_name};

/// Reactions are parted by `;`. Outputs that all fire are parted by `&` and those of which one does
/// by `|`. A `?` says that they may not, and a `+` that they wait for the other inputs.
const TABLE: &[(&str, Pace, &str)] = &[
    ("E_RESTART", Pace::Trivial, "> COLD & WARM & STOP"),
    ("E_CYCLE", Pace::Waits, "START >; STOP >; > EO"),
    (
        "E_TRAIN E_TABLE E_N_TABLE",
        Pace::Waits,
        "START >; STOP >; > EO",
    ),
    ("E_DELAY E_RDELAY", Pace::Waits, "START > EO; STOP >"),
    ("E_SPLIT", Pace::Trivial, "EI > EO1 & EO2"),
    ("E_MERGE", Pace::Trivial, "EI1 > EO; EI2 > EO"),
    ("E_REND", Pace::Trivial, "EI1 > EO +; EI2 > EO +; R >"),
    ("E_PERMIT E_R_TRIG E_F_TRIG", Pace::Trivial, "EI > EO ?"),
    ("E_SWITCH", Pace::Trivial, "EI > EO0 | EO1"),
    ("E_SELECT", Pace::Trivial, "EI0 > EO ?; EI1 > EO ?"),
    ("E_DEMUX", Pace::Trivial, "EI > EO0 | EO1 | EO2 | EO3"),
    ("E_SR E_RS", Pace::Trivial, "S > EO ?; R > EO ?"),
    ("E_D_FF", Pace::Trivial, "CLK > EO ?"),
    ("E_T_FF", Pace::Trivial, "CLK > EO"),
    ("E_T_FF_SR", Pace::Trivial, "CLK > EO; S > EO ?; R > EO ?"),
    ("E_CTU", Pace::Trivial, "CU > CUO; R > RO"),
    ("E_CTD", Pace::Trivial, "CD > CDO ?; LD > LDO"),
    (
        "E_CTUD E_CTUD_UDINT",
        Pace::Trivial,
        "CU > CO; CD > CO ?; R > RO; LD > LDO",
    ),
    ("E_STOPWATCH", Pace::Trivial, "START >; STOP > EO ?"),
];
const FUNCTION: &str = "INIT > INITO; REQ > CNF";
/// The functions that call the system's mathematics.
const NUMERICAL: &str = "F_SIN F_COS F_TAN F_ASIN F_ACOS F_ATAN F_EXP F_EXPT F_LN F_LOG F_SQRT";
/// The most pins that a type's name may ask for.
const WIDEST: usize = 255;

fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|each| each == name)
}

impl Behaviour {
    /// For a type that every FORTE has under this name, whatever a project's file says.
    pub fn standard(type_name: &str) -> Option<Self> {
        let name = plain_name(type_name);
        if let Some((_, pace, text)) = TABLE.iter().find(|(names, ..)| is_among(&name, names)) {
            return Some(Self::parse(text, *pace));
        }
        match name.split('_').next()? {
            "PUBLISH" | "PUBL" => Some(Self::parse(FUNCTION, Pace::Computes)),
            "CLIENT" => Some(Self::parse(FUNCTION, Pace::Unknown)),
            "SUBSCRIBE" | "SUBL" | "SERVER" => {
                Some(Self::parse("INIT > INITO; RSP >; > IND", Pace::Computes))
            }
            "E" => Self::numbered(&name),
            _ if is_quick(&name) => Some(Self::parse(FUNCTION, Pace::Trivial)),
            _ => Interface::of(&name).map(|_| Self::parse(FUNCTION, Pace::Computes)),
        }
    }

    /// For a type that has no file, and is named like the IEC 61131-3 functions and conversions.
    pub fn of_function(type_name: &str) -> Option<Self> {
        let name = plain_name(type_name);
        let is_conversion = name.split_once('2').is_some_and(|(from, to)| {
            let is_type = |name| crate::iec61499::value::DataType::named(name).is_some();
            is_type(from) && is_type(to)
        });
        let is_in_the_module = !type_name.contains("::") || type_name.starts_with("iec61131::");
        let is_function = is_in_the_module && (name.starts_with("F_") || name.starts_with("FB_"));
        let pace = match is_among(&name, NUMERICAL) {
            true => Pace::Computes,
            false => Pace::Trivial,
        };
        (is_conversion || is_function).then(|| Self::parse(FUNCTION, pace))
    }

    /// `E_SPLIT_3` and its like.
    fn numbered(name: &str) -> Option<Self> {
        let (stem, count) = name.rsplit_once('_')?;
        let count = count.parse().ok().filter(|count| *count <= WIDEST)?;
        let each = |pattern: &str, joint: &str| {
            let all = (1..=count).map(|number: usize| pattern.replace('#', &number.to_string()));
            all.collect::<Vec<_>>().join(joint)
        };
        let text = match stem {
            "E_SPLIT" => format!("EI > {}", each("EO#", " & ")),
            "E_MERGE" | "E_MUX" => each("EI# > EO", ";"),
            "E_REND" => each("EI# > EO +", ";") + "; R >",
            _ => return None,
        };
        Some(Self::parse(&text, Pace::Trivial))
    }

    fn parse(text: &str, pace: Pace) -> Self {
        let mut behaviour = Self::default();
        for (input, rest) in text.split(';').filter_map(|each| each.split_once('>')) {
            let words = rest.split([' ', '&', '|', '?', '+']);
            let outputs: Vec<String> = words
                .filter(|word| !word.is_empty())
                .map(Into::into)
                .collect();
            for output in &outputs {
                if !behaviour.outputs.contains(output) {
                    behaviour.outputs.push(output.clone());
                }
            }
            let firing = match rest {
                _ if rest.contains('|') => Firing::One,
                _ if rest.contains('?') => Firing::Some,
                _ if rest.contains('+') => Firing::Joined,
                _ => Firing::All,
            };
            if !input.trim().is_empty() {
                behaviour.reactions.push(Reaction {
                    input: input.trim().into(),
                    outputs,
                    firing,
                    pace,
                    is_guess: false,
                });
            }
        }
        behaviour
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::iec61499::standard::fixed_types;

    #[test]
    fn the_table_has_every_event_of_the_types_whose_pins_are_known() {
        for name in fixed_types().filter(|name| !name.ends_with("_RES")) {
            let (pins, behaviour) = (
                Interface::of(name).unwrap(),
                Behaviour::standard(name).unwrap(),
            );
            for input in pins.event_inputs {
                assert!(behaviour.reaction(input).is_some(), "{name}.{input}");
            }
            for output in pins.event_outputs {
                assert!(
                    behaviour.outputs.iter().any(|own| own == output),
                    "{name}.{output}"
                );
            }
        }
    }

    #[test]
    fn a_number_in_the_name_gives_so_many_pins() {
        let split = Behaviour::standard("iec61499::events::E_SPLIT_3").unwrap();
        assert_eq!(split.reaction("EI").unwrap().outputs, ["EO1", "EO2", "EO3"]);
        let join = Behaviour::standard("E_REND_4").unwrap();
        assert_eq!(join.reaction("EI4").unwrap().firing, Firing::Joined);
    }
}
