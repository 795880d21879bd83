//! `init` and `watch` finding paths in projects, through type files, adapters and subapplications.

use crate::{Folder, SORTING_LINE, plan, run, thresholds};

fn events(list: &str, names: &str) -> String {
    let each = names
        .split_whitespace()
        .map(|name| format!("<Event Name=\"{name}\"/>"));
    format!("<{list}>{}</{list}>", String::from_iter(each))
}

fn wires(list: &str, words: &str) -> String {
    let each = words.split_whitespace().map(|word| {
        let (from, to) = word.split_once('>').unwrap();
        format!("<Connection Source=\"{from}\" Destination=\"{to}\"/>")
    });
    format!("<{list}>{}</{list}>", String::from_iter(each))
}

/// A button sends through an adapter to a timer, and that through another to a lamp. The lamp's chart
/// answers the adapter with LIT, and TEST with TESTED.
fn project() -> Folder {
    let folder = Folder::new();
    let adapter = |side: &str, name: &str| {
        format!("<{side}><AdapterDeclaration Name=\"{name}\" Type=\"Signal\"/></{side}>")
    };
    let (plug, socket) = (adapter("Plugs", "OUT"), adapter("Sockets", "IN"));
    let chart = r#"<BasicFB><ECC><ECState Name="START"/><ECState Name="On"><ECAction Output="LIT"/></ECState>
        <ECState Name="Test"><ECAction Output="TESTED"/></ECState>
        <ECTransition Source="START" Destination="On" Condition="IN.E1"/><ECTransition Source="On" Destination="START" Condition="1"/>
        <ECTransition Source="START" Destination="Test" Condition="TEST"/><ECTransition Source="Test" Destination="START" Condition="1"/></ECC></BasicFB>"#;
    let network = format!(
        r#"<FBNetwork><FB Name="D" Type="E_DELAY"/>{}</FBNetwork>"#,
        wires("EventConnections", "IN.E1>D.START D.EO>OUT.E1")
    );
    for (file, interface, body) in [
        ("Signal.adp", events("EventOutputs", "E1"), ""),
        ("Button.fbt", events("EventInputs", "REQ") + &plug, ""),
        ("Timer.fbt", socket.clone() + &plug, &network),
        (
            "Lamp.fbt",
            events("EventInputs", "TEST") + &events("EventOutputs", "LIT TESTED") + &socket,
            chart,
        ),
    ] {
        folder.write(
            file,
            format!("<FBType><InterfaceList>{interface}</InterfaceList>{body}</FBType>"),
        );
    }
    let inner = format!(
        r#"<SubApp Name="Panel"><SubAppNetwork><FB Name="Scan" Type="E_CYCLE"/>{}</SubAppNetwork></SubApp>"#,
        wires("EventConnections", "Scan.EO>PRESSED")
    );
    let blocks = r#"<FB Name="B" Type="Button"/><FB Name="T" Type="Timer"/><FB Name="L" Type="Lamp"/><FB Name="Tester" Type="E_CYCLE"/>"#;
    let connections = wires("EventConnections", "Panel.PRESSED>B.REQ Tester.EO>L.TEST")
        + &wires("AdapterConnections", "B.OUT>T.IN T.OUT>L.IN");
    let mappings = ["Panel", "B", "T", "L", "Tester"]
        .map(|name| format!(r#"<Mapping From="App.{name}" To="D.RES"/>"#))
        .concat();
    let device = r#"<Device Name="D"><Parameter Name="MGR_ID" Value="127.0.0.1:1"/><Resource Name="RES" Type="EMB_RES"/></Device>"#;
    folder.write("p.sys", format!(r#"<System><Application Name="App"><SubAppNetwork>{inner}{blocks}{connections}</SubAppNetwork></Application>{device}{mappings}</System>"#));
    folder
}

fn init(source: &str, flags: &str) -> crate::Ran {
    run(&[
        &["init", source][..],
        &Vec::from_iter(flags.split_whitespace()),
    ]
    .concat())
}

#[test]
fn events_are_followed_through_adapters_composites_and_charts() {
    let folder = project();
    let found = init(
        &folder.path(""),
        "--from Panel.PRESSED --to L.LIT --within 1s",
    );
    let draft = found
        .fails(
            0,
            &[
                "nearest that can be: App.Panel.Scan.EO",
                "[components.\"App.B + App.T + App.L\"]",
            ],
        )
        .stdout;
    assert!(!draft.contains("Tester"), "{draft}");
    init(&folder.path(""), "--from Tester.EO --to L.LIT")
        .fails(2, &["App.L.TESTED: it is connected to nothing"]);
    init(&folder.path(""), "--from B.OUT.E1 --to L.IN.E1").fails(
        0,
        &[
            "adapter's event",
            "start = \"App.Panel.Scan.EO\"\nfinish = \"App.L.LIT\"",
        ],
    );
}

#[test]
fn a_draft_of_everything_has_the_chain_through_the_adapters() {
    let timer = "[components.\"App.T\"]\ninputs = [\"App.B.OUT.E1\"]\noutputs = [\"App.T.OUT.E1\"]";
    init(&project().path(""), "").fails(0, &[timer, "cannot be tapped"]);
}

#[test]
fn the_sorting_line_is_found_across_three_devices_in_projects_and_boot_files() {
    let flags = "--from LS1.EO --to EC.EO --within 1730ms";
    let boot_files = ["bs", "ec"]
        .map(|device| format!("{SORTING_LINE}/boot-2x/{device}.fboot"))
        .join(" ");
    for (source, flags) in [
        ("4diac-2x", flags),
        ("4diac-3x", flags),
        ("boot-2x/cp.fboot", &format!("{boot_files} {flags}")),
    ] {
        let draft = init(&format!("{SORTING_LINE}/{source}"), flags).ok().stdout;
        let names = Vec::from_iter(
            thresholds(&plan(crate::projects::complete(&draft)).json())
                .into_iter()
                .map(|(name, _)| name),
        );
        assert!(
            names.iter().filter(|name| name.contains(" -> ")).count() == 2 && names.len() < 10,
            "{names:?}"
        );
    }
}

#[test]
fn with_no_pins_the_likely_ones_are_listed() {
    let source = format!("{SORTING_LINE}/4diac-3x");
    let likely = run(&["watch", &source, "--json"]).json();
    assert!(
        likely["sources"]
            .as_array()
            .unwrap()
            .contains(&"Line.LS1.EO".into()),
        "{likely}"
    );
    run(&["watch", &source, "--from", "LS1.EO"]).fails(2, &["Line.EC.EO", "both --from and --to"]);
    run(&[
        "watch", &source, "--from", "EC.EO", "--to", "LS1.EO", "--within", "1s",
    ])
    .fails(2, &["exchange --from and --to"]);
}
