//! AutomationML as a plant file.

use crate::command::assert_checked_in;
use crate::{Folder, SORTING_LINE, assert_valid, plan, read, run, sorting_line, thresholds};
use std::io::Write;

fn zip(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn the_export_is_valid_and_is_the_same_plant() {
    let folder = Folder::new();
    let (toml, export) = (
        folder.write("plant.toml", sorting_line()),
        folder.path("plant.aml"),
    );
    run(&["plan", &toml, "--export", &export]).ok();
    assert_checked_in("forte-configs/sorting-line/plant.aml", &read(&export));
    assert_valid(&export, "CAEX_ClassModel_V.3.0.xsd");
    assert_valid(
        &format!("{SORTING_LINE}/../ForteContractsLib.aml"),
        "CAEX_ClassModel_V.3.0.xsd",
    );
    let expected = plan(sorting_line()).json();
    assert_eq!(run(&["plan", &export, "--json"]).json(), expected);
    assert_eq!(plan(run(&["init", &export]).ok().stdout).json(), expected);
    run(&["generate", &export, "--out", &folder.path("out")]).ok();
    std::fs::remove_dir_all(folder.path("out/stations")).unwrap();
    assert_eq!(
        crate::files(folder.path("out")),
        crate::files(format!("{SORTING_LINE}/../../fbt/3x"))
    );
}

const LIBRARY: &str = r#"<CAEXFile SchemaVersion="2.15"><SystemUnitClassLib Name="Units">
  <SystemUnitClass Name="Stage">
    <Attribute Name="vendor"><Value>anyone</Value></Attribute>
    <Attribute Name="latency"><Attribute Name="mean" Unit="s"><Value>0.01</Value></Attribute><Attribute Name="std_dev" Unit="ms"><DefaultValue>1</DefaultValue></Attribute></Attribute>
    <ExternalInterface Name="In" RefBaseClassPath="ForteContractsInterfaceClassLib/Input"/>
    <ExternalInterface Name="Out"><Attribute Name="Direction"><Value>Out</Value></Attribute></ExternalInterface>
    <SupportedRoleClass RefRoleClassPath="ForteContractsRoleClassLib/Component"/>
    <SystemUnitClass Name="Slow" RefBaseClassPath="Stage"><Attribute Name="latency"><Attribute Name="mean"><Value>0,05</Value></Attribute></Attribute></SystemUnitClass>
  </SystemUnitClass></SystemUnitClassLib></CAEXFile>"#;

const PLANT: &str = r#"<CAEXFile SchemaVersion="2.15"><ExternalReference Alias="L" Path="libs/My Units.aml"/>
  <InstanceHierarchy Name="Plant"><InternalElement Name="Line" ID="line">
    <InternalElement Name="Second" ID="{B}" RefBaseSystemUnitPath="L@Units/Stage/Slow"/>
    <InternalElement Name="First" ID="{A}" RefBaseSystemUnitPath="L@Units/Stage"><ExternalInterface Name="In" ID="a-in"/></InternalElement>
    <InternalElement Name="c" ID="c">
      <Attribute Name="limit" Unit="ms"><Value>100</Value></Attribute><Attribute Name="theta"><Value>0.5</Value></Attribute>
      <ExternalInterface Name="From" ID="c-in" RefBaseClassPath="ForteContractsInterfaceClassLib/Input"/>
      <ExternalInterface Name="To" RefBaseClassPath="ForteContractsInterfaceClassLib/Output"/>
      <RoleRequirements RefBaseRoleClassPath="ForteContractsRoleClassLib/Contract"/>
    </InternalElement>
    <InternalLink Name="1" RefPartnerSideA="c-in" RefPartnerSideB="a-in"/>
    <InternalLink Name="2" RefPartnerSideA="mirror:In" RefPartnerSideB="{a}:Out"/>
    <InternalLink Name="3" RefPartnerSideA="{B}:Out" RefPartnerSideB="c:To"/>
  </InternalElement></InstanceHierarchy>
  <InstanceHierarchy Name="View"><InternalElement Name="Second" ID="mirror" RefBaseSystemUnitPath="{B}"/></InstanceHierarchy></CAEXFile>"#;

#[test]
fn classes_mirrors_references_and_both_link_styles_resolve_in_a_folder_and_a_container() {
    let folder = Folder::new();
    folder.write("libs/My Units.aml", LIBRARY);
    let relationships = br#"<Relationships><Relationship Type="http://schemas.automationml.org/container/relationship/RootDocument" Target="/plant.aml"/></Relationships>"#;
    let container = zip(&[
        ("_rels/.rels", relationships),
        ("plant.aml", PLANT.as_bytes()),
        ("libs/My%20Units.aml", LIBRARY.as_bytes()),
    ]);
    for file in [
        folder.write("plant.AML", PLANT),
        folder.write("alone/plant.amlx", container),
    ] {
        assert_eq!(
            thresholds(&run(&["plan", &file, "--json"]).json()),
            [("First".into(), 10.0), ("Second".into(), 50.0)]
        );
    }
    run(&[
        "plan",
        &folder.write("typo.aml", PLANT.replace("\"theta\"", "\"thta\"")),
    ])
    .fails(2, &["did you mean `theta`", "typo.aml:6:"]);
    run(&["init", &folder.path("libs/My Units.aml")])
        .fails(2, &["class library with no instances"]);
}

#[test]
fn endless_classes_and_bombs_are_refused() {
    let folder = Folder::new();
    let with = |class: &str| {
        format!(
            r#"<CAEXFile><InstanceHierarchy><InternalElement Name="x" RefBaseSystemUnitPath="L/A"/></InstanceHierarchy><SystemUnitClassLib Name="L">{class}</SystemUnitClassLib></CAEXFile>"#
        )
    };
    run(&[
        "init",
        &folder.write(
            "a.aml",
            with(r#"<SystemUnitClass Name="A" RefBaseClassPath="L/A"/>"#),
        ),
    ])
    .fails(2, &["inherits from itself"]);
    run(&["init", &folder.write("b.aml", with(r#"<SystemUnitClass Name="A"><InternalElement Name="y" RefBaseSystemUnitPath="L/A"/></SystemUnitClass>"#))]).fails(2, &["contains itself"]);
    let mut bomb = zip(&[("plant.aml", PLANT.as_bytes())]);
    let directory = bomb
        .windows(4)
        .position(|bytes| bytes == b"PK\x01\x02")
        .unwrap();
    bomb[directory + 24..directory + 28].copy_from_slice(&(1_u32 << 30).to_le_bytes());
    run(&["plan", &folder.write("c.amlx", bomb)]).fails(2, &["limit of 256 MiB"]);
}
