//! A device for a test: the simulator, a FORTE binary or a FORTE container.

use super::command::{BINARY, Folder};
use super::eventually;
use super::port::Port;
use std::net::{TcpListener, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

/// `simulator-2`, `simulator-3`, `docker:IMAGE`, or a FORTE binary.
pub fn runtime() -> String {
    std::env::var("FORTE_CONTRACTS_RUNTIME").unwrap_or_else(|_| "simulator-3".into())
}

pub fn is_simulated() -> bool {
    runtime().starts_with("simulator-")
}

pub fn image() -> Option<String> {
    runtime().strip_prefix("docker:").map(Into::into)
}

/// Whether `F_TAN` computes for `IN` milliseconds. A container's FORTE cannot be made to.
pub fn can_compute() -> bool {
    image()
        .inspect(|_| crate::support::not_here("no block computes in a container"))
        .is_none()
}

/// The library that does that to a FORTE binary.
fn busy_library() -> &'static str {
    static PATH: OnceLock<String> = OnceLock::new();
    PATH.get_or_init(|| {
        let path = format!(
            "{}/busy-{}.so",
            env!("CARGO_TARGET_TMPDIR"),
            std::process::id()
        );
        let source = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/scenarios/support/busy.c"
        );
        let status = Command::new("cc")
            .args(["-shared", "-fPIC", "-o", &path, source])
            .status();
        assert!(status.unwrap().success());
        path
    })
}

/// This host as the devices see it.
pub fn host() -> String {
    std::env::var("FORTE_CONTRACTS_HOST").unwrap_or_else(|_| "127.0.0.1".into())
}

/// A port below the ephemeral range that is free for TCP and UDP, and that no other test of this run gets.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let base = 10_000 + (std::process::id() % 40) as u16 * 500;
    let is_free = |port: &u16| {
        TcpListener::bind((host(), *port)).is_ok() && UdpSocket::bind((host(), *port)).is_ok()
    };
    std::iter::repeat_with(|| base + NEXT.fetch_add(1, Ordering::Relaxed))
        .find(is_free)
        .unwrap()
}

pub fn docker(arguments: &[&str]) -> String {
    let output = Command::new("docker").args(arguments).output().unwrap();
    assert!(
        output.status.success(),
        "docker {arguments:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).trim().into()
}

/// Killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.0.id());
        assert!(
            Command::new("sh")
                .args(["-c", &command])
                .status()
                .unwrap()
                .success()
        );
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

pub struct Device {
    pub address: String,
    pub is_v3: bool,
    /// For the simulator, at its next start.
    pub flags: Vec<&'static str>,
    process: Option<Process>,
    container: Option<String>,
    folder: Folder,
}

impl Drop for Device {
    fn drop(&mut self) {
        self.kill();
    }
}

impl Device {
    pub fn start() -> Self {
        let port = free_port();
        let address = match image() {
            Some(_) => format!(
                "{}.{}:61499",
                host().rsplit_once('.').unwrap().0,
                2 + port % 250
            ),
            None => format!("127.0.0.1:{port}"),
        };
        let mut device = Self {
            address,
            is_v3: false,
            flags: Vec::new(),
            process: None,
            container: None,
            folder: Folder::new(),
        };
        device.boot(None);
        device
    }

    /// As a power cut would.
    pub fn kill(&mut self) {
        self.process = None;
        self.container
            .take()
            .map(|container| docker(&["rm", "--force", &container]));
    }

    /// Holds the whole runtime still for a while. Its clock runs on.
    pub fn freeze(&self, time: Duration) {
        let send = |signal: &str| match (&self.container, &self.process) {
            (Some(container), _) => drop(docker(&["kill", "--signal", signal, container])),
            (None, process) => process.as_ref().unwrap().signal(signal),
        };
        send("STOP");
        std::thread::sleep(time);
        send("CONT");
    }

    /// Starts afresh at the same address.
    pub fn boot(&mut self, boot_file: Option<&str>) {
        self.kill();
        let file = boot_file.map(|text| self.folder.write("device.fboot", text));
        if let Some(image) = image() {
            let (network, ip) = (
                std::env::var("FORTE_CONTRACTS_NETWORK").unwrap(),
                self.address.split(':').next().unwrap(),
            );
            let container = docker(&[
                "create",
                "--network",
                &network,
                "--ip",
                ip,
                "--env",
                "FORTE_BOOT_FILE=/device.fboot",
                &image,
            ]);
            file.map(|file| docker(&["cp", &file, &format!("{container}:/device.fboot")]));
            docker(&["start", self.container.insert(container)]);
        } else {
            let mut command = Command::new(if is_simulated() {
                BINARY.into()
            } else {
                runtime()
            });
            match runtime().strip_prefix("simulator-") {
                Some(dialect) => command
                    .args([
                        "simulate",
                        "--dialect",
                        dialect,
                        "--listen",
                        &self.address,
                        "--slow-tan",
                    ])
                    .args(&self.flags)
                    .args(file.iter().flat_map(|file| ["--boot", file])),
                None => command
                    .env("LD_PRELOAD", busy_library())
                    .args(["-c", &self.address])
                    .args(file.iter().flat_map(|file| ["-f", file])),
            };
            self.process = Some(Process(
                command
                    .current_dir(self.folder.path(""))
                    .stdout(Stdio::null())
                    .stderr(Stdio::null())
                    .spawn()
                    .unwrap(),
            ));
        }
        self.is_v3 = self.port().is_v3;
    }

    /// Takes the management port, waiting for it if need be.
    pub fn port(&self) -> Port {
        eventually("the management port", || Port::open(&self.address))
    }

    pub fn write(&self, pin: &str, literal: &str) {
        self.port().write(pin, literal);
    }

    pub fn trigger(&self, pin: &str) {
        self.write(pin, "$e");
    }

    /// The reporter's resource, and the prefix of a station's blocks.
    pub fn station(&self) -> (String, String) {
        let owner = eventually("a reporter", || {
            let resources = self.port().ask("", "QUERY", r#"<FB Name="*" Type="*" />"#);
            Some(resources.split_once("\"FC_RES_")?.1[..8].to_owned())
        });
        (format!("FC_RES_{owner}"), format!("FC_{owner}."))
    }

    /// Reads a pin of the station's reporter.
    pub fn reporter(&self, pin: &str) -> String {
        let (resource, prefix) = self.station();
        self.port().read_in(&resource, &format!("{prefix}{pin}"))
    }

    pub fn count(&self, pin: &str) -> u64 {
        self.port().read(pin).parse().unwrap()
    }

    /// Sends state commands to `RES`, as the IDE does.
    pub fn command(&self, actions: &[&str]) {
        let mut port = self.port();
        for action in actions {
            port.must("", action, r#"<FB Name="RES" Type="" />"#);
            // Within one tick of a stop, FORTE itself sometimes fails to start a timer again.
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Like [`Self::listing`], without the connections to the taps that 2.x keeps.
    pub fn snapshot(&self) -> Vec<String> {
        let kept =
            ["TAP_", "CLOCK.", "DIRTY", "WAKE."].map(|block| format!("Destination=\"{block}"));
        let mut entries = self.listing();
        entries.retain(|entry| {
            entry.contains("START.") || !kept.iter().any(|end| entry.contains(end))
        });
        entries
    }

    /// Every resource, block, connection and watch that the device will tell of, sorted.
    pub fn listing(&self) -> Vec<String> {
        let mut port = self.port();
        let replies = [
            port.ask("RES", "QUERY", r#"<FB Name="*" Type="*" />"#),
            port.ask("", "QUERY", r#"<FB Name="*" Type="*" />"#),
            port.ask(
                "RES",
                "QUERY",
                r#"<Connection Source="*" Destination="*" />"#,
            ),
            port.ask("", "READ", "<Watches/>"),
        ];
        let is_entry = |tag: &&str| {
            ["FB name", "Connection ", "Port "]
                .iter()
                .any(|start| tag.starts_with(start))
        };
        let mut entries: Vec<String> = replies
            .iter()
            .flat_map(|reply| reply.split('<').filter(is_entry))
            .map(|entry| entry.trim().into())
            .collect();
        entries.sort();
        entries
    }

    /// Asserts that the counter `Done` goes on counting.
    #[track_caller]
    pub fn assert_running(&self) {
        let before = self.port().read("Done.CV");
        eventually("the application to go on", || {
            (self.port().read("Done.CV") != before).then_some(())
        });
    }
}
