"""What the benchmarks share: the binaries, a FORTE with a bare client, and plant files."""

import contextlib
import json
import os
import socket
import struct
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

HERE = Path(__file__).resolve().parent
PRODUCT = str(HERE.parent / "target/release/forte-contracts")
HELPER = str(HERE.parent / "target/release/bench-helper")
PACKAGES = {
    "EMB_RES": "iec61499::system",
    "E_STOPWATCH": "eclipse4diac::utils::timing",
    "F_TAN": "iec61131::numerical",
    "F_SUB": "iec61131::arithmetic",
    "FB_CTU_ULINT": "iec61131::counters",
    **dict.fromkeys(["PUBLISH_1", "SUBSCRIBE_1"], "iec61499::net"),
}


@dataclass
class Row:
    """One line of the report."""

    what: str
    measured: str
    target: str
    holds: bool


def run_json(*command: object) -> Any:
    return json.loads(subprocess.run([str(word) for word in command], check=True, capture_output=True).stdout)


@contextlib.contextmanager
def running(*command: object, stdout: int = subprocess.DEVNULL) -> Iterator["subprocess.Popen[bytes]"]:
    process = subprocess.Popen([str(word) for word in command], stdout=stdout, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def frame(*strings: str) -> bytes:
    return b"".join(b"\x50" + struct.pack(">H", len(text.encode())) + text.encode() for text in strings)


class Port:
    """A management connection, with nothing but the socket in the way."""

    def __init__(self, port: int) -> None:
        for _ in range(1500):
            with contextlib.suppress(OSError, struct.error):
                self.socket = socket.create_connection(("127.0.0.1", port))
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.is_v3 = "iec61499::" in self.ask("", "QUERY", '<FBType Name="*"/>')
                return
            time.sleep(0.02)
        raise TimeoutError(f"no FORTE on port {port}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.close()

    def exchange(self, request: bytes) -> bytes:
        self.socket.sendall(request)
        reply = self.socket.recv(65536)
        while len(reply) < 3 + struct.unpack(">H", reply[1:3])[0]:
            reply += self.socket.recv(65536)
        return reply[3:]

    def ask(self, resource: str, action: str, body: str = "") -> str:
        ending = f">{body}</Request>" if body else "/>"
        reply = self.exchange(frame(resource, f'<Request ID="1" Action="{action}"{ending}')).decode()
        if "Reason=" in reply:
            raise RuntimeError(f"{action} {body}: {reply}")
        return reply

    def link(self, action: str, source: str, destination: str, tag: str = "Connection") -> str:
        return self.ask("RES", action, f'<{tag} Source="{source}" Destination="{destination}" />')

    def create(self, resource: str, name: str, kind: str) -> None:
        spelt = f"{PACKAGES.get(kind, 'iec61499::events')}::{kind}" if self.is_v3 else kind
        self.ask(resource, "CREATE", f'<FB Name="{name}" Type="{spelt}" />')

    def count(self, pin: str) -> int:
        return int(self.link("READ", pin, "*").split('Destination="')[1].split('"')[0])

    def load(self, application: str, resource: str = "RES") -> None:
        """`Name:TYPE` is a block, `pin=literal` a value and `from>to` a connection."""
        self.create("", resource, "EMB_RES")
        for word in application.split():
            if "=" in word:
                pin, literal = word.split("=")
                self.ask(resource, "WRITE", f'<Connection Source="{literal}" Destination="{pin}" />')
            elif ">" in word:
                source, destination = word.split(">")
                self.ask(resource, "CREATE", f'<Connection Source="{source}" Destination="{destination}" />')
            else:
                self.create(resource, *word.split(":"))
        self.ask(resource, "START")


@contextlib.contextmanager
def forte(binary: str, port: int, application: str) -> Iterator["subprocess.Popen[bytes]"]:
    with running(binary, "-c", f"127.0.0.1:{port}") as process:
        with Port(port) as management:
            management.load(application)
        yield process


def component(step: int, device: int, start: str, finish: str, mean: float, std_dev: float) -> str:
    return (
        f'[components.C{step}]\ninputs = ["s{step}"]\noutputs = ["s{step + 1}"]\n'
        f'device = "d{device}"\nresource = "RES"\n[components.C{step}.properties.latency]\n'
        f'mean = "{mean} ms"\nstd_dev = "{std_dev} ms"\nstart = "{start}"\nfinish = "{finish}"\n'
    )


def contract(first: int, last: int, limit: float, report: str = "all") -> str:
    return (
        f'[contracts.c{first}]\ninputs = ["s{first}"]\noutputs = ["s{last}"]\n'
        f'limit = "{limit} ms"\ntheta = 0.5\nreport = "{report}"\n'
    )


def plant(folder: Path, ports: list[int], body: str) -> Path:
    devices = "".join(f'[devices.d{at}]\naddress = "127.0.0.1:{port}"\n' for at, port in enumerate(ports))
    path = folder / "plant.toml"
    path.write_text(devices + body)
    return path


def cpu_seconds(pid: int, thread: int = 0) -> float:
    """Time on a processor, of one thread or of all together."""
    tasks = Path(f"/proc/{pid}/task")
    wanted = [str(thread)] if thread else os.listdir(tasks)
    return sum(int((tasks / task / "schedstat").read_text().split()[0]) for task in wanted) / 1e9
