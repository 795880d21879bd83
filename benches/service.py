"""Throughput and memory of the monitor, fed by the helper's stream of reports on loopback."""

import contextlib
import json
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import HELPER, PRODUCT, Row, component, contract, plant, run_json, running

LISTEN = "127.0.0.1:61550"


def state() -> Any:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(100):
        with contextlib.suppress(OSError):
            return json.load(opener.open("http://127.0.0.1:8061/state"))
        time.sleep(0.1)
    raise TimeoutError("the monitor does not answer")


def lines_of_four(folder: Path, observers: int) -> Path:
    """Each line has a resource of its own."""
    components = "".join(
        component(n, 0, f"B{n}.EO", f"B{n + 1}.EO", 100, 10).replace('"RES"', f'"R{n // 4}"') for n in range(observers)
    )
    return plant(folder, [1], components + "".join(contract(n, n + 4, 500) for n in range(0, observers, 4)))


def throughput(folder: Path) -> Iterator[Row]:
    path = lines_of_four(folder, 1000)
    with running(HELPER, "discard", LISTEN, stdout=subprocess.PIPE) as discard:
        time.sleep(0.3)
        seconds = run_json(HELPER, "send", path, LISTEN, 3_000_000, 0)["seconds"]
        baseline = json.loads(discard.communicate()[0])["received"] / seconds
    with running(PRODUCT, "monitor", path, "--json", "--journal", folder / "throughput.sqlite"):
        state()
        sent = run_json(HELPER, "send", path, LISTEN, 3_000_000, 0)
        time.sleep(1)
        board = state()
    received, lost = board["reports"]["received"], board["reports"]["lost"]
    rate = received / sent["seconds"]
    # A gap shows when the next report comes, so only what follows a station's last one can be uncounted.
    tail = sent["sent"] - received - lost
    measured = (
        f"{rate:,.0f}/s, discarding {baseline:,.0f}/s: {rate / baseline:.2f}×; {lost:,} lost and counted, "
        f"{tail:,} after the last one heard, {board['shed']:,} events shed"
    )
    yield Row(
        "Reports with the journal on", measured, "half, none lost unreported", rate >= baseline / 2 and tail <= 20_000
    )


def is_carried(folder: Path, path: Path, rate: int) -> bool:
    """Whether 20 s at this rate are all received, and no event is shed."""
    with running(PRODUCT, "monitor", path, "--json", "--journal", folder / f"{rate}.sqlite"):
        state()
        sent = run_json(HELPER, "send", path, LISTEN, 20 * rate, rate)
        time.sleep(1)
        board = state()
    has_kept_pace = sent["seconds"] < 20.5
    return bool(has_kept_pace and board["reports"]["received"] == sent["sent"] and board["shed"] == 0)


def lossless(folder: Path) -> Iterator[Row]:
    path, step = lines_of_four(folder, 1000), 2500
    carried, too_many = 0, 32 * step
    while too_many - carried > step:
        rate = (carried + too_many) // 2
        carried, too_many = (rate, too_many) if is_carried(folder, path, rate) else (carried, rate)
    yield Row("Reports with nothing lost or shed, journal on", f"{carried:,}/s, and not {too_many:,}/s", "", True)


def memory(folder: Path) -> Iterator[Row]:
    path, rate = lines_of_four(folder, 10_000), 50_000
    journal = folder / "memory.sqlite"
    with running(PRODUCT, "monitor", path, "--json", "--journal", journal) as monitor:
        time.sleep(2)
        with running(HELPER, "send", path, LISTEN, 10_000_000, rate) as sender:

            def resident() -> float:
                return int(Path(f"/proc/{monitor.pid}/statm").read_text().split()[1]) * 4096 / 1e6

            time.sleep(1 + 1_000_000 / rate)
            early = resident()
            sender.wait()
            late = resident()
    measured = f"{early:.0f} MB after 1 million reports, {late:.0f} MB after 10 million"
    yield Row("Memory with 10,000 observers", measured, "under 100 MB, flat", late < 100 and late < 1.1 * early)
