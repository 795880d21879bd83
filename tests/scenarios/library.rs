//! The public API, as another program uses it.

use crate::support::{Device, Line};
use forte_contracts::ErrorKind;
use forte_contracts::client::{Client, Generation, Value};
use forte_contracts::monitoring::{self, EventKind, Judgement, Monitor, Options, Verdict};
use forte_contracts::planning::Plant;
use std::time::Duration;

/// The futures have to be `Send`, so that a program can spawn them.
fn run(work: impl Future<Output = Result<(), forte_contracts::Error>> + Send + 'static) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let work = async { tokio::time::timeout(Duration::from_secs(60), work).await };
    runtime
        .block_on(runtime.spawn(work))
        .unwrap()
        .unwrap()
        .unwrap();
}

#[track_caller]
fn kind<T>(outcome: Result<T, forte_contracts::Error>) -> ErrorKind {
    outcome.err().expect("it should have failed").kind()
}

#[apply(scenario!)]
fn the_client_builds_reads_and_writes_and_tells_failures_apart() {
    let mut device = Device::start();
    run(async move {
        let mut client = Client::connect(&device.address).await?;
        assert_eq!(client.generation() == Generation::V3, device.is_v3);
        client.create_resource("RES").await?;
        client.create_block("RES", "Clock", "E_CYCLE").await?;
        client
            .create_block("RES", "Done", "iec61499::events::E_CTU")
            .await?;
        client.create_block("RES", "Out", "PUBLISH_0").await?;
        client.connect_pins("RES", "Clock.EO", "Done.CU").await?;
        let period = Duration::from_micros(20_500);
        client.write("RES", "Clock.DT", period).await?;
        client.write("RES", "Done.PV", 2_u16).await?;
        client
            .write("RES", "Out.ID", Value::Wstring("loc[a]".into()))
            .await?;
        client.start_resource("RES").await?;
        client.trigger("RES", "Clock.START").await?;
        while !client.read::<bool>("RES", "Done.Q").await? {
            tokio::time::sleep(period).await;
        }
        assert_eq!(client.read::<Duration>("RES", "Clock.DT").await?, period);
        assert_eq!(client.read::<String>("RES", "Out.ID").await?, "loc[a]");
        assert_eq!(
            client.read::<Value>("RES", "Done.PV").await?,
            Value::Lint(2)
        );
        assert_eq!(client.resources().await?[0].name, "RES");
        assert_eq!(client.blocks("RES").await?.is_some(), device.is_v3);

        assert_eq!(
            kind(client.write("RES", "Clock.DT", 5_u8).await),
            ErrorKind::BadInput
        );
        assert_eq!(
            kind(client.read::<u8>("RES", "Clock.DT").await),
            ErrorKind::BadInput
        );
        assert_eq!(
            kind(client.stop_block("", "RES").await),
            ErrorKind::BadInput
        );
        assert_eq!(
            kind(client.create_block("RES", "X", "NO_SUCH").await),
            ErrorKind::Refused
        );
        let slip = match client.generation() {
            Generation::V2 => client.disconnect_pins("RES", "Clock.EO", "Done.CU").await,
            _ => client.stop_block("RES", "Clokc").await,
        };
        assert_eq!(kind(slip), ErrorKind::Harmful);
        drop(client);
        device.assert_running();

        let mut client = Client::connect(&device.address).await?;
        assert_eq!(
            kind(Client::connect(&device.address).await),
            ErrorKind::Busy
        );
        device.kill();
        let broken = [ErrorKind::Disconnected, ErrorKind::Timeout];
        assert!(broken.contains(&kind(client.resources().await)));
        assert_eq!(
            kind(Client::connect(&device.address).await),
            ErrorKind::Unreachable
        );
        Ok(())
    });
}

#[apply(scenario!)]
fn the_client_refuses_what_would_hang_the_port_or_spoil_a_resource() {
    let device = Device::start();
    run(async move {
        let mut client = Client::connect(&device.address).await?;
        for resource in ["Clean", "Half"] {
            client.create_resource(resource).await?;
            client.create_block(resource, "Count", "E_CTU").await?;
            assert!(client.start_block(resource, "Count").await.is_err());
            assert!(client.trigger(resource, "Count.CU").await.is_err());
            client.start_resource(resource).await?;
            assert_eq!(client.read::<u16>(resource, "Count.CV").await?, 0);
        }
        if device.is_v3 {
            assert_eq!(
                kind(client.create_resource("A.B").await),
                ErrorKind::Harmful
            );
        }
        client.stop_resource("Clean").await?;
        client.delete_resource("Clean").await?;

        client.stop_block("Half", "Count").await?;
        assert_eq!(kind(client.stop_resource("Half").await), ErrorKind::Refused);
        let refusal = client.delete_resource("Half").await.unwrap_err();
        assert!(refusal.to_string().contains("only halfway"), "{refusal}");
        assert_eq!(client.resources().await?.len(), 1);
        Ok(())
    });
}

#[apply(scenario!)]
fn a_slip_in_a_write_or_in_a_loaded_line_leaves_the_application_as_it_was() {
    let application = "Clock:E_CYCLE Done:E_CTU Text:STRING2STRING Clock.DT=T#20ms Done.PV=60000 \
        START.COLD>Clock.START Clock.EO>Done.CU";
    let line = Line::of(&[application], "");
    let address = line.devices[0].address.clone();
    run(async move {
        let mut client = Client::connect(&address).await?;
        for text in ["'q'", "'tis", "Öl 20°", "recipe"] {
            client.write("RES", "Text.IN", text).await?;
            assert_eq!(client.read::<String>("RES", "Text.IN").await?, text);
        }
        let long = "x".repeat(2000);
        assert!(client.write("RES", "Text.IN", long).await.is_err());
        let refusal = client.write("RES", "Text.IN", "5 €").await.unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::BadInput);
        assert_eq!(client.read::<String>("RES", "Text.IN").await?, "recipe");
        // 2.x takes any literal for text.
        if client.write("RES", "Text.IN", 5_i32).await.is_err() {
            assert_eq!(client.read::<String>("RES", "Text.IN").await?, "recipe");
        }

        let line = |action: &str, from: &str, to: &str| {
            format!(
                r#"RES;<Request ID="1" Action="{action}"><Connection Source="{from}" Destination="{to}" /></Request>"#
            )
        };
        let slip = line("WRITE", "banana", "Done.PV");
        assert!(client.load(&slip).await.is_err());
        assert_eq!(client.read::<u16>("RES", "Done.PV").await?, 60000);
        if client.generation() == Generation::V2 {
            for harmful in [
                line("DELETE", "Clock.EO", "Done.CU"),
                line("QUERY", "*", "*"),
            ] {
                assert_eq!(kind(client.load(&harmful).await), ErrorKind::Harmful);
            }
        }
        Ok(())
    });
    line.devices[0].assert_running();
}

async fn next(monitor: &mut Monitor, verdict: Verdict) -> Judgement {
    loop {
        let event = monitor.next_event().await.unwrap();
        if let EventKind::Verdict(item) = event.kind
            && item.verdict == verdict
        {
            assert!(event.json.contains(&format!("\"cycle\":{},", item.cycle)));
            return item;
        }
    }
}

#[apply(scenario!)]
fn a_monitor_in_the_program_deploys_judges_and_cleans_up() {
    let line = Line::one_stage(200, 100.0);
    let before = line.snapshot();
    run(async move {
        let plant = Plant::load(&line.plant)?;
        let journal = line.folder.path("run.sqlite");
        let mut monitor =
            Monitor::start(&plant, Options::default().deploy().journal(&journal)).await?;
        assert_eq!(monitor.next_event().await.unwrap().kind, EventKind::Ready);
        assert_eq!(next(&mut monitor, Verdict::Met).await.limit, 100.0);
        line.devices[0].write("W.DT", "T#150ms");
        while next(&mut monitor, Verdict::Violated).await.culprits != ["W"] {}
        monitor.stop().await?;
        monitoring::undeploy(&plant).await?;
        assert_eq!(line.snapshot(), before);
        crate::support::run(&["history", &journal]).fails(0, &["VIOLATED"]);
        Ok(())
    });
}
