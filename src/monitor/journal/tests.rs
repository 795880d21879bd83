use super::{Journal, Keeping, Store};
use crate::resilience::recovery::Memory;
use crate::resilience::recovery::owner::{Change, Tenure};
use jiff::Timestamp;
use std::path::Path;
use std::time::Duration;

const DAY: i64 = 86_400_000_000;
const TIME: &str = r#""time":"2026-12-20T03:26:22.000000Z""#;
const FORMAT_1: &str = include_str!("../../../tests/formats/journal-1.sql");

fn open(path: &Path, size: Option<u64>) -> Store {
    let retention = Duration::from_secs(30 * 86_400);
    Store::open(Some(path), Keeping { retention, size }, true).unwrap()
}

fn now() -> i64 {
    Timestamp::now().as_microsecond()
}

/// Five samples and a verdict.
fn cycle(number: u64, verdict: &str) -> String {
    let sample = format!(
        r#"{{"event":"sample","contract":"c","component":"W","cycle":{number},"value":1.0,"threshold":2.0,"violated":false,{TIME}}}"#
    );
    let verdict = format!(
        r#"{{"event":"verdict","contract":"c","cycle":{number},"verdict":"{verdict}","limit":9.0,"culprits":[],{TIME}}}"#
    );
    format!("{}{verdict}\n", format!("{sample}\n").repeat(5))
}

fn count(journal: &Journal, phrase: &str) -> usize {
    let mut count = 0;
    let visit = |_, line: &str| {
        count += usize::from(line.contains(phrase));
        true
    };
    journal.each(i64::MIN, visit).unwrap();
    count
}

/// The numbers of the messages that tell of violations.
fn alarms(store: &Store) -> Vec<i64> {
    let (mut after, mut numbers) = (0, Vec::new());
    while let messages @ [.., last] = &store.messages(after).unwrap()[..] {
        after = last.sequence;
        numbers.extend(
            messages
                .iter()
                .filter(|each| each.channel == "alarm")
                .map(|each| each.sequence),
        );
    }
    numbers
}

fn bytes_in(folder: &Path) -> u64 {
    let files = folder.read_dir().unwrap().flatten();
    files.map(|file| file.metadata().unwrap().len()).sum()
}

fn set_full(store: &Store, is_full: bool) {
    store
        .journal
        .query(|db| db.pragma_update(None, "query_only", is_full))
        .unwrap();
}

#[test]
fn a_full_journal_drops_samples_before_alarms_and_keeps_their_numbers() {
    let folder = tempfile::tempdir().unwrap();
    let (mut store, mut numbers) = (
        open(&folder.path().join("journal"), Some(1_000_000)),
        Vec::new(),
    );
    let mut write = |store: &mut Store, cycles: std::ops::Range<u64>, one_in: u64| {
        for number in cycles {
            let is_violated = number % one_in == 0;
            let verdict = if is_violated { "violated" } else { "met" };
            store.append(now(), &(cycle(number, "met") + &cycle(number, verdict)));
            numbers.extend(is_violated.then(|| store.last_sequence()));
            assert_eq!(store.commit(false), None);
            if store.has_grown_much() {
                store.prune(now()).unwrap();
                assert!(bytes_in(folder.path()) <= 1_000_000, "at {number}");
            }
        }
        numbers.clone()
    };
    assert_eq!(write(&mut store, 0..3000, 10), alarms(&store));
    assert_eq!(
        (count(&store.journal, "\"violated\","), store.dropped_alarms),
        (300, 0)
    );
    assert!((1000..6000).contains(&count(&store.journal, "sample")));
    let in_view = |db: &rusqlite::Connection| {
        db.query_row("SELECT count(*) FROM events", [], |row| {
            row.get::<_, i64>(0)
        })
    };
    assert_eq!(
        store.journal.query(in_view).unwrap() as usize,
        count(&store.journal, "event")
    );

    let all = write(&mut store, 3000..9000, 1);
    assert!(store.dropped_alarms > 0);
    assert_eq!(alarms(&store), all[store.dropped_alarms as usize..]);
}

#[test]
fn what_a_full_disk_refuses_is_published_meanwhile_and_written_afterwards() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open(&folder.path().join("journal"), None);
    for number in 0..20_000 {
        if number == 100 {
            set_full(&store, true);
        }
        store.append(
            now(),
            &cycle(number, if number % 100 == 0 { "violated" } else { "met" }),
        );
        assert_eq!(store.commit(false).is_some(), number >= 100);
    }
    let published = alarms(&store);
    assert_eq!((published.len(), store.has_thinned_backlog), (200, true));
    set_full(&store, false);
    assert_eq!(store.commit(true), None);
    assert_eq!(
        (alarms(&store), count(&store.journal, "\"violated\",")),
        (published, 200)
    );
}

#[test]
fn a_run_that_ends_on_a_full_disk_is_known_of_by_the_next() {
    let folder = tempfile::tempdir().unwrap();
    let mut marks = Vec::new();
    for is_full in [true, false, false] {
        let mut store = open(&folder.path().join("journal"), None);
        marks.push(store.was_left_behind);
        set_full(&store, is_full);
        store.append(now(), &cycle(1, "violated"));
        assert_eq!(store.close(), u64::from(is_full));
    }
    assert_eq!(marks, [false, true, false]);
}

#[test]
fn a_jump_of_the_wall_clock_makes_nothing_old_and_running_time_does() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let mut store = open(&path, None);
    for time in [0, now()] {
        store.append(time, &cycle(1, "met"));
    }
    store.commit(false);
    store.prune(now() + 40 * DAY).unwrap();
    assert_eq!(count(&store.journal, "verdict"), 2);
    let month_later = "UPDATE state SET value = json_set(value, '$.clock', 31 * 86400000)";
    store
        .journal
        .query(|db| db.execute_batch(month_later))
        .unwrap();
    drop(store);
    let mut store = open(&path, None);
    store.prune(now()).unwrap();
    assert_eq!(count(&store.journal, "verdict"), 0);
}

#[cfg(unix)]
#[test]
fn the_lock_holds_through_a_link() {
    let folder = tempfile::tempdir().unwrap();
    let [path, link] = ["journal", "link"].map(|name| folder.path().join(name));
    std::os::unix::fs::symlink(&path, &link).unwrap();
    let _first = open(&link, None);
    let second = Journal::create(Some(&path)).err().unwrap();
    assert!(second.to_string().contains("another monitor is writing it"));
    let hard = folder.path().join("hard");
    std::fs::hard_link(&path, &hard).unwrap();
    assert_eq!(
        Journal::create(Some(&hard)).is_err(),
        cfg!(target_os = "linux")
    );
}

#[test]
fn a_journal_is_read_without_writing_beside_it_whether_or_not_it_was_closed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a journal?");
    let mut store = open(&path, None);
    store.append(now(), &cycle(1, "met"));
    store.commit(false);
    let read = || {
        count(
            &Journal::read(&path).unwrap().without_writing().unwrap(),
            "verdict",
        )
    };
    assert_eq!(read(), 1);
    store.close();
    assert_eq!((read(), folder.path().read_dir().unwrap().count()), (1, 2));
}

fn migrated(folder: &Path, changes: &str) -> Store {
    let path = folder.join(format!("journal-{}", changes.len()));
    let old = rusqlite::Connection::open(&path).unwrap();
    old.execute_batch(&format!("{FORMAT_1}{changes}")).unwrap();
    drop(old);
    open(&path, None)
}

#[test]
fn format_1_migrates_with_its_events_its_unsent_messages_and_its_mode() {
    let folder = tempfile::tempdir().unwrap();
    let outbox =
        "INSERT INTO outbox SELECT 7, time, 'verdict/sorting', '' FROM batches WHERE id = 4;
        INSERT INTO outbox SELECT 8, time, 'verdict/sorting', '' FROM batches WHERE id = 26;
        INSERT INTO outbox SELECT 9, time, 'alarm/sorting', '' FROM batches WHERE id = 26;
        INSERT INTO state VALUES ('mqtt/acknowledged', '7'), ('mqtt/run', '00ff');";
    let mut store = migrated(folder.path(), outbox);
    store.prune(now() + 40 * DAY).unwrap();
    assert_eq!(
        count(&store.journal, "event"),
        FORMAT_1.matches("{\"event\"").count()
    );
    store.append(now(), &cycle(1, "violated"));
    store.commit(false);
    assert_eq!((alarms(&store), store.whole_from()), (vec![9, 11], 7));
    assert_eq!(store.state("mqtt/run").unwrap(), Some("00ff".to_owned()));
    assert_eq!(store.state("cycle/sorting").unwrap(), Some(1001));

    let memory = |store: &Store| store.state::<Memory>("recovery/sorting").unwrap().unwrap();
    assert_eq!(memory(&store).turns.levels["EC"].allowance.times, [-12_241]);
    assert!(matches!(memory(&store).tenure, Tenure::Confirmed { .. }));
    let killed = migrated(folder.path(), "DELETE FROM batches WHERE id > 42;");
    assert!(matches!(
        memory(&killed).tenure,
        Tenure::Pending {
            change: Change::Enter,
            ..
        }
    ));
}

#[test]
fn format_2_opens_whole() {
    let (folder, dump) = (
        tempfile::tempdir().unwrap(),
        include_str!("../../../tests/formats/journal-2.sql"),
    );
    let path = folder.path().join("journal");
    rusqlite::Connection::open(&path)
        .unwrap()
        .execute_batch(dump)
        .unwrap();
    let store = open(&path, None);
    assert_eq!(
        count(&store.journal, "event"),
        dump.matches("{\"event\"").count()
    );
    let numbers = store
        .messages(0)
        .unwrap()
        .into_iter()
        .map(|each| each.sequence);
    assert_eq!(Vec::from_iter(numbers), Vec::from_iter(1..=26));
    let memory: Memory = store.state("recovery/sorting").unwrap().unwrap();
    assert_eq!(memory.turns.levels["EC"].allowance.times, [7447]);
    assert!(memory.tenure.mode() == Some("slow") && store.clock() >= 19_049);
}
