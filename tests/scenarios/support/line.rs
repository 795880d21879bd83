//! Small applications, and plant files for them.

use super::runtime::{Device, free_port, host};
use super::{Folder, Monitor};

/// The `[monitor]` and `[devices]` tables, with devices named `d0`, `d1`, …
pub fn site(listen: u16, http: u16, addresses: &[&str]) -> String {
    let device = |(at, address): (usize, &&str)| {
        format!(
            "[devices.d{at}]\naddress = \"{address}\"\nsender = \"{}\"\n",
            host()
        )
    };
    format!(
        "[monitor]\nlisten = \"{}:{listen}\"\nhttp = \"127.0.0.1:{http}\"\n{}",
        host(),
        addresses.iter().enumerate().map(device).collect::<String>()
    )
}

/// Step `step` of a chain, from signal `s{step}` to the next. More keys of its latency may follow.
pub fn component(
    name: &str,
    step: usize,
    device: usize,
    (mean, std_dev): (f64, f64),
    (start, finish): (&str, &str),
) -> String {
    format!(
        "[components.{name}]\ninputs = [\"s{step}\"]\noutputs = [\"s{}\"]\ndevice = \"d{device}\"\nresource = \"RES\"\n\
         [components.{name}.properties.latency]\nmean = \"{mean} ms\"\nstd_dev = \"{std_dev} ms\"\nstart = \"{start}\"\nfinish = \"{finish}\"\n",
        step + 1
    )
}

/// With θ = 0.1 each threshold is 1.1 deviations above its mean. More keys of the contract may follow.
pub fn contract(steps: usize, limit: f64) -> String {
    format!(
        "[contracts.line]\nproperty = \"latency\"\ninputs = [\"s0\"]\noutputs = [\"s{steps}\"]\nlimit = \"{limit} ms\"\ntheta = 0.1\n"
    )
}

/// Devices with an application on them, and a plant file.
pub struct Line {
    pub devices: Vec<Device>,
    pub folder: Folder,
    pub plant: String,
    pub listen: u16,
    pub http: u16,
    applications: Vec<String>,
}

/// Thresholds of 62, 42 and 32 ms: wide enough that a busy machine seldom passes them.
pub const STAGES: [(f64, f64); 3] = [(40.0, 20.0), (20.0, 20.0), (10.0, 20.0)];

impl Line {
    /// `describe` gives the components and contracts.
    pub fn of(applications: &[&str], describe: &str) -> Self {
        Self::on(
            applications.iter().map(|_| Device::start()).collect(),
            applications.iter().map(|text| (*text).into()).collect(),
            describe,
        )
    }

    pub fn on(devices: Vec<Device>, applications: Vec<String>, describe: &str) -> Self {
        let folder = Folder::new();
        let line = Self {
            devices,
            plant: folder.path("plant.toml"),
            folder,
            listen: free_port(),
            http: free_port(),
            applications,
        };
        (0..line.devices.len())
            .rev()
            .for_each(|device| line.load(device));
        line.describe(describe);
        line
    }

    /// A clock, stages A and B on one device, and stage C on a second, each a delay of its mean.
    pub fn three_stages(period: u32, limit: f64) -> Self {
        let devices = vec![Device::start(), Device::start()];
        let hop = format!(
            "{}:{}",
            devices[1].address.split(':').next().unwrap(),
            free_port()
        );
        let first = format!(
            "Clock:E_CYCLE App.A:E_DELAY B:E_DELAY Out:PUBLISH_0 Done:E_CTU Clock.DT=T#{period}ms App.A.DT=T#40ms B.DT=T#20ms Out.QI=1 Out.ID={hop} \
             START.COLD>Out.INIT START.COLD>Clock.START Clock.EO>App.A.START App.A.EO>B.START B.EO>Out.REQ B.EO>Done.CU"
        );
        let second = format!(
            "In:SUBSCRIBE_0 C:E_DELAY Done:E_CTU In.QI=1 In.ID={hop} C.DT=T#10ms START.COLD>In.INIT In.IND>C.START C.EO>Done.CU"
        );
        Self::on(
            devices,
            vec![first, second],
            &(Self::stages() + &contract(3, limit)),
        )
    }

    pub fn stages() -> String {
        component("A", 0, 0, STAGES[0], ("Clock.EO", "App.A.EO"))
            + &component("B", 1, 0, STAGES[1], ("App.A.EO", "B.EO"))
            + &component("C", 2, 1, STAGES[2], ("In.IND", "C.EO"))
    }

    /// A clock and one stage of 20 ms, `W`, whose threshold is 42 ms.
    pub fn one_stage(period: u32, limit: f64) -> Self {
        let application = format!(
            "Clock:E_CYCLE W:E_DELAY Done:E_CTU Clock.DT=T#{period}ms W.DT=T#20ms START.COLD>Clock.START Clock.EO>W.START W.EO>Done.CU"
        );
        Self::of(
            &[&application],
            &(component("W", 0, 0, STAGES[1], ("Clock.EO", "W.EO")) + &contract(1, limit)),
        )
    }

    /// A clock, and blocks `W0`, `W1`, … that each compute for so many milliseconds. Thresholds are 21 ms.
    pub fn computing(period: u32, times: &[u32], limit: f64) -> Self {
        let mut application = format!(
            "Clock:E_CYCLE Begun:E_CTU Done:E_CTU Clock.DT=T#{period}ms START.COLD>Clock.START Clock.EO>Begun.CU"
        );
        let (mut start, mut components) = ("Clock.EO".to_owned(), String::new());
        for (step, time) in times.iter().enumerate() {
            let finish = format!("W{step}.CNF");
            application += &format!(" W{step}:F_TAN W{step}.IN=REAL#{time}.0 {start}>W{step}.REQ");
            components += &component(
                &format!("W{step}"),
                step,
                0,
                (10.0, 10.0),
                (&start, &finish),
            );
            start = finish;
        }
        Self::of(
            &[&format!("{application} {start}>Done.CU")],
            &(components + &contract(times.len(), limit)),
        )
    }

    pub fn load(&self, device: usize) {
        self.devices[device].port().load(&self.applications[device]);
    }

    pub fn describe(&self, text: &str) {
        let addresses: Vec<&str> = self
            .devices
            .iter()
            .map(|device| device.address.as_str())
            .collect();
        self.folder.write(
            "plant.toml",
            site(self.listen, self.http, &addresses) + text,
        );
    }

    pub fn edit(&self, from: &str, to: &str) {
        let text = super::command::read(&self.plant);
        assert!(text.contains(from), "{from}");
        self.folder.write("plant.toml", text.replacen(from, to, 1));
    }

    pub fn in_format_2(self) -> Self {
        self.edit("[monitor]", "format = 2\n[monitor]");
        self
    }

    pub fn append(&self, text: &str) {
        self.folder
            .write("plant.toml", super::command::read(&self.plant) + text);
    }

    pub fn run(&self, command: &str, flags: &[&str]) -> super::command::Ran {
        super::run(&[&[command, &self.plant], flags].concat())
    }

    pub fn monitor(&self, flags: &[&str]) -> Monitor {
        Monitor::start(&self.plant, flags)
    }

    pub fn listing(&self) -> Vec<String> {
        self.devices[0].listing()
    }

    pub fn snapshot(&self) -> Vec<Vec<String>> {
        self.devices.iter().map(Device::snapshot).collect()
    }
}
