//! What `watch --save` writes for a stretch that may hold several items.

use super::{application, counted, frame};
use crate::discovery::census::Census;
use crate::discovery::lesson::FirstItems;
use crate::discovery::outline::Outline;
use crate::discovery::request::Request;
use crate::discovery::route::Route;

fn saved(outline: &Outline, items: &FirstItems) -> String {
    let (lesson, frame) = (items.lesson(), frame(100.0));
    let learnt = lesson.apply(outline, &frame).unwrap();
    let text = lesson.plant_file(&learnt, &frame, "samples.csv");
    text.parse::<toml_edit::DocumentMut>().unwrap();
    text
}

fn link_between_devices() -> Outline {
    let words = "Key:E_CYCLE Send:PUBLISH_0 Key.EO>Send.REQ | Take:SUBSCRIBE_0";
    let request = Request {
        from: vec!["Key.EO".into()],
        to: vec!["Take.IND".into()],
        links: vec![("Send".into(), "Take".into())],
    };
    let ends = request.find_in(application(words)).unwrap();
    let route = Route::between(&ends).unwrap();
    Outline::of(&ends.events, &route, &mut Census::default()).unwrap()
}

#[test]
fn a_client_or_a_link_whose_time_is_not_known_is_left_to_be_filled_in() {
    let words = "Part:E_CYCLE Ask:CLIENT_1 Ask.ID=127.0.0.1:6000 Part.EO>Ask.REQ";
    let counts = [("Part.EO", 50), ("Ask.CNF", 49)];
    let client = counted(words, "Part.EO", "Ask.CNF", &counts);
    for outline in [client, link_between_devices()] {
        let text = saved(&outline, &FirstItems::new(5));
        assert!(text.contains("mean = \"TODO\""), "{text}");
    }
}

#[test]
fn a_quick_link_has_room_for_several_items() {
    let mut items = FirstItems::new(5);
    for cycle in 0..5 {
        let now = 200.0 * cycle as f64;
        items.sample(cycle, "Send -> Take", 2.0, now);
        items.verdict(cycle, false, true, now);
    }
    let text = saved(&link_between_devices(), &items);
    assert!(text.contains("in_flight = 16"), "{text}");
}

#[test]
fn learning_waits_until_a_link_can_be_timed_but_not_for_ever() {
    for (untimed, expected) in [(40, "samples ="), (1000, "mean = \"TODO\"")] {
        let mut items = FirstItems::new(30);
        for cycle in 0..200 {
            let now = 200.0 * cycle as f64;
            items.sample(cycle, "Other", 1.0, now);
            match cycle < untimed {
                true => items.note_unproved(cycle, now),
                false => items.sample(cycle, "Send -> Take", 2.0, now),
            }
            items.verdict(cycle, false, true, now);
        }
        assert_eq!(items.items(), 30);
        let text = saved(&link_between_devices(), &items);
        assert!(text.contains(expected), "{text}");
    }
}
