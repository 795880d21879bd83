"""Deployment, the observers' cost, and the delay of `overdue`, on a real FORTE."""

import contextlib
import json
import math
import os
import re
import select
import socket
import socketserver
import statistics
import subprocess
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from harness import PRODUCT, Port, Row, component, contract, cpu_seconds, forte, plant, running

PORT = 61601


def timed(*command: object) -> float:
    began = time.perf_counter()
    subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return time.perf_counter() - began


def chain(folder: Path, count: int) -> tuple[str, Path]:
    application = " ".join(f"B{n}:E_DELAY" for n in range(count + 1))
    components = "".join(component(n, 0, f"B{n}.EO", f"B{n + 1}.EO", 10, 1) for n in range(count))
    return application, plant(folder, [PORT], components + contract(0, count, 5000))


def requests_to_deploy(binary: str, folder: Path, count: int) -> int:
    application, path = chain(folder, count)
    with forte(binary, PORT, application):
        log = subprocess.run([PRODUCT, "deploy", str(path), "-vv"], check=True, capture_output=True, text=True).stderr
    return len(re.findall(r"> \w*;<Request", log))


def deployment(binary: str, folder: Path) -> Iterator[Row]:
    ten, twenty = (requests_to_deploy(binary, folder, count) for count in (10, 20))
    each = (twenty - ten) / 10
    yield Row("Requests for one more component", f"{each:.0f}; {twenty:,} for all 20", "60", each <= 60)


def capacity(binary: str, folder: Path) -> Iterator[Row]:
    """Five resources, each with a chain of 200 delays of 1 ms that runs once a second."""
    application = "B0:E_CYCLE B0.DT=T#1s START.COLD>B0.START " + " ".join(
        f"B{n + 1}:E_DELAY B{n + 1}.DT=T#1ms B{n}.EO>B{n + 1}.START" for n in range(200)
    )
    body = ""
    for line in range(5):
        first = 1000 * line
        steps = "".join(component(first + n, 0, f"B{n}.EO", f"B{n + 1}.EO", 20, 5) for n in range(200))
        body += steps.replace('"RES"', f'"RES{line}"') + contract(first, first + 200, 5000)
    path = plant(folder, [PORT], body)
    with running(binary, "-c", f"127.0.0.1:{PORT}"):
        with Port(PORT) as port:
            for line in range(5):
                port.load(application, f"RES{line}")
        took = timed(PRODUCT, "deploy", path)
        command = [PRODUCT, "monitor", str(path), "--json", "--duration", "20s"]
        events = [
            json.loads(line) for line in subprocess.run(command, check=True, capture_output=True).stdout.splitlines()
        ]
    verdicts = Counter(event["verdict"] for event in events if event["event"] == "verdict")
    lost = sum(event["count"] for event in events if event["event"] == "lost")
    measured = f"deployed in {took:.1f} s; verdicts {dict(verdicts)}; {lost} lost"
    yield Row(
        "200 components in each of 5 resources", measured, "works", verdicts["met"] >= 0.95 * verdicts.total() > 0
    )


class SlowLink(socketserver.BaseRequestHandler):
    """Leads to the port that is 100 below its own, and holds every request for 5 ms."""

    def handle(self) -> None:
        with socket.create_connection(("127.0.0.1", self.request.getsockname()[1] - 100)) as behind:
            replies = behind.makefile("rb")
            while request := self.request.recv(65536):
                time.sleep(0.005)
                behind.sendall(request)
                if len(head := replies.read(3)) < 3:
                    break
                self.request.sendall(head + replies.read(int.from_bytes(head[1:])))
            replies.close()


def many_devices(binary: str, folder: Path) -> Iterator[Row]:
    ports = range(PORT, PORT + 20)
    socketserver.TCPServer.allow_reuse_address = True
    links = [socketserver.TCPServer(("127.0.0.1", port + 100), SlowLink) for port in ports]
    for link in links:
        threading.Thread(target=link.serve_forever, args=[0.1]).start()

    def deploy(count: int) -> float:
        components = "".join(component(n, n, "A.EO", "B.EO", 10, 1) for n in range(count))
        with contextlib.ExitStack() as stack:
            for port in ports[:count]:
                stack.enter_context(forte(binary, port, "A:E_DELAY B:E_DELAY"))
            return timed(
                PRODUCT,
                "deploy",
                plant(folder, [port + 100 for port in ports[:count]], components + contract(0, count, 5000)),
            )

    try:
        one, twenty = deploy(1), deploy(20)
    finally:
        for link in links:
            link.shutdown()
            link.server_close()
    yield Row(
        "20 devices at 5 ms", f"{twenty:.2f} s, one {one:.2f} s: {twenty / one:.2f}×", "1.5×", twenty <= 1.5 * one
    )


def observer_cost(binary: str, folder: Path) -> Iterator[Row]:
    yield from chain_cost(binary, folder, "in one event", "B{n}:E_MERGE B{before}.EO>B{n}.EI1", 5)
    yield from chain_cost(binary, folder, "of timers", "B{n}:E_DELAY B{n}.DT=T#1ms B{before}.EO>B{n}.START", 50)


def chain_cost(binary: str, folder: Path, kind: str, stage: str, period: int) -> Iterator[Row]:
    """A chain of 20 alone, with a PUBLISH on each stage, and watched in both ways. All run side by side."""
    steps, seconds = range(1, 21), 4
    application = f"B0:E_CYCLE B0.DT=T#{period}ms START.COLD>B0.START "
    application += " ".join(stage.format(n=n, before=n - 1) for n in steps)
    publish = "".join(
        f" P{n}:PUBLISH_1 P{n}.QI=1 P{n}.ID=127.0.0.1:61550 P{n}.SD_1=UDINT#1 START.COLD>P{n}.INIT B{n}.EO>P{n}.REQ"
        for n in steps
    )
    components = "".join(component(n - 1, 0, f"B{n - 1}.EO", f"B{n}.EO", 25, 10) for n in steps)
    costs: dict[tuple[str, str], list[float]] = defaultdict(list)
    for _ in range(3):
        with contextlib.ExitStack() as stack:
            # A socket that is never read: reports are sent in full, and nobody is woken for them.
            stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)).bind(("127.0.0.1", 61550))
            texts = {"alone": application, "bare": application + publish, "all": application, "violations": application}
            pids = [stack.enter_context(forte(binary, PORT + at, text)).pid for at, text in enumerate(texts.values())]
            # The application's resource has the youngest thread until ours are deployed.
            threads = [max(map(int, os.listdir(f"/proc/{pid}/task"))) for pid in pids]
            for at, report in ((2, "all"), (3, "violations")):
                timed(PRODUCT, "deploy", plant(folder, [PORT + at], components + contract(0, 20, 1000, report)))
            scopes = {"thread": list(zip(pids, threads, strict=True)), "process": [(pid, 0) for pid in pids]}
            before = {scope: [cpu_seconds(*each) for each in tasks] for scope, tasks in scopes.items()}
            time.sleep(seconds)
            for scope, tasks in scopes.items():
                used = [cpu_seconds(*each) - was for each, was in zip(tasks, before[scope], strict=True)]
                for name, own in zip(texts, used, strict=True):
                    costs[scope, name].append((own - used[0]) * 1e6 / (20 * seconds * 1000 / period))
    for scope, report, target in (("thread", "all", 0.75), ("process", "all", 2), ("process", "violations", 1)):
        cost, bare = statistics.median(costs[scope, report]), statistics.median(costs[scope, "bare"])
        measured = f"{cost:.1f} µs a component, bare PUBLISH {bare:.1f} µs: {cost / bare:.2f}×"
        yield Row(
            f"CPU of the {scope}, chain {kind}, reporting {report}", measured, f"{target}×", cost <= target * bare
        )


def polled_violation(reply: str, threshold: float) -> int | None:
    """The number of the latest cycle, if the stopwatch in a reply to READ Watches is over the threshold."""
    values = dict(re.findall(r'<Port name="(\w+)">\s*<Data value="([^"]*)"', reply))
    units = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
    took = sum(float(number) * units[unit] for number, unit in re.findall(r"([\d.]+)([mun]?s)", values["TD"]))
    return int(values["EO"]) if took > threshold else None


def overdue(binary: str, folder: Path) -> Iterator[Row]:
    yield from overdue_with(binary, folder, "", [])
    yield from overdue_with(binary, folder, ", journal on", ["--journal", str(folder / "overdue.sqlite")])


def overdue_with(binary: str, folder: Path, label: str, journal: list[str]) -> Iterator[Row]:
    """At 50 cycles a second every cycle passes its 3 ms threshold. A PUBLISH of the start gives the true time.

    The baseline polls a stopwatch beside the block, as often as the IDE does.
    """
    application = (
        "Clock:E_CYCLE W:E_DELAY Mark:PUBLISH_1 Clock.DT=T#20ms W.DT=T#12ms Mark.QI=1 Mark.ID=127.0.0.1:61560 "
        "Mark.SD_1=UDINT#1 START.COLD>Mark.INIT Clock.EO>Mark.REQ Clock.EO>W.START "
        "Took:E_STOPWATCH Clock.EO>Took.START W.EO>Took.STOP"
    )
    path = plant(folder, [PORT], component(0, 0, "Clock.EO", "W.EO", 3, 1) + contract(0, 1, 19))
    starts: list[float] = []
    printed: dict[int, float] = {}
    known: set[int] = set()
    polls: list[float] = []
    found: dict[int, float] = {}
    with contextlib.ExitStack() as stack:
        marks = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        marks.bind(("127.0.0.1", 61560))
        stack.enter_context(forte(binary, PORT, application))
        flags = ["--deploy", "--json", *journal]
        lines = stack.enter_context(running(PRODUCT, "monitor", path, *flags, stdout=subprocess.PIPE)).stdout
        assert lines is not None
        lines.readline()
        port = stack.enter_context(Port(PORT))
        for pin in ("Took.EO", "Took.TD"):
            port.link("CREATE", pin, "*", "Watch")
        port.link("WRITE", "$e", "Clock.START")
        began, pending = time.perf_counter(), b""
        while (now := time.perf_counter()) < began + 20:
            if now > began + 0.3007 * (len(polls) + 1):
                late = polled_violation(port.ask("", "READ", "<Watches/>"), 0.003)
                polls.append(time.perf_counter())
                if late is not None:
                    found.setdefault(late, polls[-1])
            readable = select.select([marks.fileno(), lines.fileno()], [], [], 0.002)[0]
            now = time.perf_counter()
            if marks.fileno() in readable:
                marks.recv(64)
                starts.append(now)
            if lines.fileno() in readable:
                *whole, pending = (pending + os.read(lines.fileno(), 65536)).split(b"\n")
                printed.update((json.loads(line)["cycle"], now) for line in whole if b'"overdue"' in line)
                known.update(json.loads(line)["cycle"] for line in whole if b'"violated":true' in line)
    passed = [start + 0.003 for start in starts if start < polls[-1] - 0.01]
    ours = sorted(printed.get(cycle, math.inf) - at for cycle, at in enumerate(passed, 1))
    polled = [found[cycle] - at for cycle, at in enumerate(passed, 1) if cycle in found]
    p99 = ours[int(0.99 * len(ours))] * 1e3
    measured = (
        f"median {statistics.median(ours) * 1e3:.2f} ms, p99 {p99:.2f} ms; "
        f"polling, for those that it finds: median {statistics.median(polled) * 1e3:.0f} ms"
    )
    yield Row(f"Threshold passed to `overdue`, a miss counting as late{label}", measured, "p99 2 ms", p99 <= 2)
    # A watch holds only the latest value, so a poll sees one violation at best.
    missed = len(set(range(1, len(passed) + 1)) - known - set(printed))
    measured = (
        f"{missed} of {len(passed):,}, and {ours.count(math.inf) - missed} seen only at the finish; "
        f"polling {len(passed) - len(polled):,}"
    )
    yield Row("Violations missed", measured, "counted", True)
