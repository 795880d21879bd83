"""A line of two devices at 100 items a second, its monitor, a broker, and a parent monitor that hears the first."""

import json
import os
import signal
import subprocess
import time
import urllib.request
from pathlib import Path
from typing import Any

from harness import PACKAGES, PRODUCT
from site_network import OWN_ADDRESS, Host

JOURNAL_MB = 20
# The items carry their number, so that the line itself tells how many its hop has lost.
FIRST = (
    "Clock:E_CYCLE Gate:E_PERMIT Sent:FB_CTU_ULINT Send:PUBLISH_1 Clock.DT=T#10ms Gate.PERMIT=1 Sent.CU=1 Send.QI=1 "
    "Send.ID={field}:62000 Sent.CV>Send.SD_1 START.COLD>Send.INIT START.COLD>Clock.START Clock.EO>Gate.EI "
    "Gate.EO>Sent.REQ Sent.CNF>Send.REQ"
)
SECOND = (
    "Take:SUBSCRIBE_1 Work:E_PERMIT Got:FB_CTU_ULINT Less:F_SUB Lost:FB_CTU_ULINT Work.PERMIT=1 Got.CU=1 Take.QI=1 "
    "Take.ID={field}:62000 Take.RD_1>Got.PV Take.RD_1>Less.IN1 Got.CV>Less.IN2 Less.OUT>Lost.PV "
    "START.COLD>Take.INIT Take.IND>Work.EI Take.IND>Got.REQ Got.CNF>Less.REQ Less.CNF>Lost.REQ"
)
CELL = """format = 2
name = "cell"
monitor = {{ listen = "{own}:{listen}", http = "127.0.0.1:{http}", journal_size = "{megabytes} MB" }}
mqtt.broker = "mqtt://{broker}"
devices.first.address = "{first}:61499"
devices.second.address = "{second}:61499"
contracts.line = {{ inputs = "s0", outputs = "s3", limit = "300 ms" }}
"""
STAGE = """[components.{name}]
inputs = "s{step}"
outputs = "s{next}"
device = "{device}"
resource = "RES"
properties.latency = {{ mean = "1 ms", std_dev = "20 ms", start = "{start}", finish = "{finish}"{more} }}
"""
PARENT = """name = "parent"
monitor.http = "{broker}:8061"
mqtt.broker = "mqtt://127.0.0.1"
contracts.site = {{ inputs = "a", outputs = "b", limit = "299 ms" }}
[components.Cell]
inputs = "a"
outputs = "b"
properties.latency = {{ mean = "5 ms", std_dev = "60 ms", remote = {{ monitor = "cell", contract = "line" }} }}
"""


def boot_file(application: str, is_v3: bool) -> str:
    """From the words that `harness.Port.load` takes."""

    def block(name: str, kind: str) -> str:
        spelt = f"{PACKAGES.get(kind, 'iec61499::events')}::{kind}" if is_v3 else kind
        return f'<Request ID="1" Action="CREATE"><FB Name="{name}" Type="{spelt}" /></Request>'

    def link(action: str, source: str, destination: str) -> str:
        body = f'<Connection Source="{source}" Destination="{destination}" />'
        return f'<Request ID="1" Action="{action}">{body}</Request>'

    lines = [f";{block('RES', 'EMB_RES')}"]
    for word in application.split():
        if "=" in word:
            lines.append(f"RES;{link('WRITE', *reversed(word.split('=')))}")
        elif ">" in word:
            lines.append(f"RES;{link('CREATE', *word.split('>'))}")
        else:
            lines.append(f"RES;{block(*word.split(':'))}")
    return "\n".join([*lines, 'RES;<Request ID="1" Action="START"/>\n'])


def priority() -> list[str]:
    """FORTE goes before other work, as on a controller. At real-time priority, one that spins would take the machine."""
    return ["nice", "-n", "-10"] if os.geteuid() == 0 else []


class Rig:
    """Its processes are `first`, `second`, `cell`, `broker` and `parent`."""

    def __init__(self, binary: str, number: int, folder: Path) -> None:
        self.folder, self.http, self.journal = folder, 8100 + number, folder / "journal.sqlite"
        self.hosts = {name: Host(10 * number + at) for at, name in enumerate(("first", "second", "broker"), 1)}
        first, second, broker = self.hosts.values()
        field = first.join(second)
        for name, application in (("first", FIRST), ("second", SECOND)):
            (folder / f"{name}.fboot").write_text(boot_file(application.format(field=field), binary.endswith("3")))
        addresses = {name: host.address for name, host in self.hosts.items()}
        cell = CELL.format(own=OWN_ADDRESS, listen=61550 + number, http=self.http, megabytes=JOURNAL_MB, **addresses)
        for step, (name, device, start, finish, more) in enumerate(
            (
                ("Gate", "first", "Clock.EO", "Gate.EO", ""),
                ("Hop", "first", "Gate.EO", "Take.IND", ', finish_device = "second"'),
                ("Work", "second", "Take.IND", "Work.EO", ""),
            )
        ):
            cell += STAGE.format(
                name=name, step=step, next=step + 1, device=device, start=start, finish=finish, more=more
            )
        (folder / "cell.toml").write_text(cell)
        (folder / "parent.toml").write_text(PARENT.format(broker=broker.address))
        (folder / "broker.conf").write_text("user root\nlistener 1883\nallow_anonymous true\n")
        self.commands = {
            "first": [*first.enter, *priority(), binary, "-f", "first.fboot"],
            "second": [*second.enter, *priority(), binary, "-f", "second.fboot"],
            "cell": [PRODUCT, "monitor", "cell.toml", "--deploy", "--changes", "--journal", self.journal.name],
            "broker": [*broker.enter, "mosquitto", "-c", "broker.conf"],
            "parent": [*broker.enter, PRODUCT, "monitor", "parent.toml", "--changes"],
        }
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, is_empty: bool = False) -> None:
        """An empty device has no application yet."""
        self.kill(name)
        with (self.folder / f"{name}.log").open("ab") as log:
            command = self.commands[name][: -2 if is_empty else None]
            self.processes[name] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def kill(self, name: str) -> None:
        if process := self.processes.pop(name, None):
            process.kill()
            process.wait()

    def freeze(self, name: str, seconds: float) -> None:
        self.processes[name].send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        self.processes[name].send_signal(signal.SIGCONT)

    def manage(self, device: str, action: str, *words: str) -> str:
        command = [PRODUCT, "device", f"{self.hosts[device].address}:61499", action, "RES", *words]
        # The monitor holds the port while it repairs a station.
        deadline = time.monotonic() + 5
        while True:
            ran = subprocess.run(command, check=False, capture_output=True, text=True)
            if ran.returncode == 0:
                return ran.stdout
            if time.monotonic() > deadline:
                raise RuntimeError(ran.stderr)
            time.sleep(0.1)

    def lost(self) -> int:
        """`Lost` only gives the difference its type. 3.1 reads a connected input as zero."""
        return int(self.manage("second", "read", "Less.OUT").removeprefix("ULINT#"))

    def has_stopped(self, device: str) -> bool:
        """Whether its application has counted no item for a second."""
        counter = {"first": "Sent.CV", "second": "Got.CV"}[device]
        try:
            before = self.manage(device, "read", counter)
            time.sleep(1)
            return self.manage(device, "read", counter) == before
        except RuntimeError:
            return True

    def verdicts(self, monitor: str) -> dict[str, int]:
        address = f"127.0.0.1:{self.http}" if monitor == "cell" else f"{self.hosts['broker'].address}:8061"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://{address}/state", timeout=3) as reply:
                return dict(json.load(reply)["contracts"][0]["verdicts"])
        except OSError:
            return {}

    def history(self, *filters: str) -> list[Any]:
        ran = subprocess.run([PRODUCT, "history", self.journal, "--json", *filters], check=True, capture_output=True)
        return [json.loads(line) for line in ran.stdout.splitlines()]

    def megabytes(self, name: str) -> float:
        pages = int(Path(f"/proc/{self.processes[name].pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def journal_megabytes(self) -> float:
        return sum(path.stat().st_size for path in self.folder.glob("journal.sqlite*")) / 1e6

    def close(self) -> None:
        for name in list(self.processes):
            self.kill(name)
        for host in self.hosts.values():
            host.close()
