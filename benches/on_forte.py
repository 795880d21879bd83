"""Deployment, the observers' cost, and the delay of `overdue`, on a real FORTE."""

import contextlib
import json
import os
import re
import select
import socket
import socketserver
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from harness import PRODUCT, Port, Row, component, contract, cpu_seconds, forte, frame, plant, running

PORT = 61601


def timed(*command: object) -> float:
    began = time.perf_counter()
    subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return time.perf_counter() - began


def chain(folder: Path, count: int) -> tuple[str, Path]:
    application = " ".join(f"B{n}:E_DELAY" for n in range(count + 1))
    components = "".join(component(n, 0, f"B{n}.EO", f"B{n + 1}.EO", 10, 1) for n in range(count))
    return application, plant(folder, [PORT], components + contract(0, count, 5000))


def deployment(binary: str, folder: Path) -> Iterator[Row]:
    application, path = chain(folder, 32)
    with forte(binary, PORT, application):
        log = subprocess.run([PRODUCT, "deploy", str(path), "-vv"], check=True, capture_output=True, text=True).stderr
    requests = [frame(resource, xml) for resource, xml in re.findall(r"> (\w*);(<Request.*(?:</Request>|/>))", log)]
    ours, bare = [], []
    for _ in range(7):
        with forte(binary, PORT, application):
            ours.append(timed(PRODUCT, "deploy", path))
        with forte(binary, PORT, application), Port(PORT) as port:
            began = time.perf_counter()
            for request in requests:
                port.exchange(request)
            bare.append(time.perf_counter() - began)
    took, baseline = statistics.median(ours), statistics.median(bare)
    measured = f"{took * 1e3:.0f} ms, {len(requests):,} requests bare {baseline * 1e3:.0f} ms: {took / baseline:.2f}×"
    yield Row("`deploy`, 32 observers", measured, "1.3×", took <= 1.3 * baseline)
    refusal = subprocess.run(
        [PRODUCT, "deploy", str(chain(folder, 100)[1])], check=False, capture_output=True, text=True
    )
    refused = refusal.returncode == 2 and "at most 32" in refusal.stderr
    yield Row("100 observers in one resource", "refused with the reason", "work, or refused", refused)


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
    """Each variant runs beside the others at 500 cycles a second, so all meet the same machine."""
    application = "Clock:E_CYCLE W:E_DELAY Clock.DT=T#2ms W.DT=T#1ms START.COLD>Clock.START Clock.EO>W.START"
    publish = " P:PUBLISH_1 P.QI=1 P.ID=127.0.0.1:61550 P.SD_1=UDINT#1 START.COLD>P.INIT W.EO>P.REQ"
    costs: list[list[float]] = [[], [], []]
    for _ in range(5):
        with contextlib.ExitStack() as stack:
            # A socket that is never read: reports are sent in full, and nobody is woken for them.
            stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)).bind(("127.0.0.1", 61550))
            texts = [application, application + publish, application, application]
            runtimes = [stack.enter_context(forte(binary, PORT + at, text)) for at, text in enumerate(texts)]
            for at, report in ((2, "all"), (3, "violations")):
                body = component(0, 0, "Clock.EO", "W.EO", 50, 5) + contract(0, 1, 100, report)
                timed(PRODUCT, "deploy", plant(folder, [PORT + at], body))
            before = [cpu_seconds(runtime.pid) for runtime in runtimes]
            time.sleep(6)
            alone, *others = [(cpu_seconds(r.pid) - was) / 3000 for r, was in zip(runtimes, before, strict=True)]
        for series, used in zip(costs, others, strict=True):
            series.append((used - alone) * 1e6)
    bare, everything, violations = (statistics.median(series) for series in costs)
    for what, cost, target in (("all", everything, 3), ("violations", violations, 1)):
        measured = f"{cost:.1f} µs a cycle, bare PUBLISH {bare:.1f} µs: {cost / bare:.2f}×"
        yield Row(f"Observer cost, reporting {what}", measured, f"{target}×", cost <= target * bare)


def overdue(binary: str, folder: Path) -> Iterator[Row]:
    """At 100 cycles a second every cycle passes its 3 ms threshold. A PUBLISH of the start gives the true time."""
    application = (
        "Clock:E_CYCLE W:E_DELAY Mark:PUBLISH_1 Clock.DT=T#10ms W.DT=T#8ms Mark.QI=1 Mark.ID=127.0.0.1:61560 "
        "Mark.SD_1=UDINT#1 START.COLD>Mark.INIT Clock.EO>Mark.REQ Clock.EO>W.START"
    )
    path = plant(folder, [PORT], component(0, 0, "Clock.EO", "W.EO", 3, 1) + contract(0, 1, 9.9))
    starts: list[float] = []
    printed: dict[int, float] = {}
    known: set[int] = set()
    polls: list[float] = []
    with contextlib.ExitStack() as stack:
        marks = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        marks.bind(("127.0.0.1", 61560))
        stack.enter_context(forte(binary, PORT, application))
        flags = ["--deploy", "--json", "--journal", folder / f"overdue-{time.time()}.sqlite"]
        lines = stack.enter_context(running(PRODUCT, "monitor", path, *flags, stdout=subprocess.PIPE)).stdout
        assert lines is not None
        lines.readline()
        port = stack.enter_context(Port(PORT))
        port.link("CREATE", "FC1_AGE.OUT", "*", "Watch")
        port.link("WRITE", "$e", "Clock.START")
        began, pending = time.perf_counter(), b""
        while (now := time.perf_counter()) < began + 30:
            if now > began + 0.3007 * (len(polls) + 1):
                port.ask("", "READ", "<Watches/>")
                polls.append(time.perf_counter())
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
    ours = sorted(printed[cycle] - at for cycle, at in enumerate(passed, 1) if cycle in printed)
    polled = sorted(min(poll for poll in polls if poll >= at) - at for at in passed)
    p99, polled_p99 = (series[int(0.99 * len(series))] * 1e3 for series in (ours, polled))
    measured = f"p99 {p99:.2f} ms, polling {polled_p99:.0f} ms: {polled_p99 / p99:.0f}× sooner"
    yield Row("Threshold passed to `overdue`", measured, "5 ms, 50×", p99 <= 5 and polled_p99 >= 50 * p99)
    # A watch holds only the latest value, so a poll sees one violation at best.
    missed = len(set(range(1, len(passed) + 1)) - known - set(printed))
    measured = (
        f"{missed} of {len(passed):,}, and {len(passed) - len(ours) - missed} seen only at the finish; "
        f"polling at least {len(passed) - len(polls):,}"
    )
    yield Row("Violations missed", measured, "counted", True)
