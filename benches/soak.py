"""Rounds of `deploy` and `undeploy` beside blocks that hold the application's thread."""

import os
import random
import shutil
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from harness import HERE, PRODUCT, Port, Row, component, contract, plant

FIRST_PORT = 61701
RUNTIMES = 8
# Each item starts the next, so a single lost event stops the line for good.
APPLICATION = (
    "Pause:E_DELAY Work:F_TAN Quick:F_TAN Begun:E_CTU Done:E_CTU Pause.DT=T#15ms Work.IN=REAL#20.0 Quick.IN=REAL#1.0 "
    "START.COLD>Pause.START Pause.EO>Begun.CU Pause.EO>Work.REQ Work.CNF>Quick.REQ Quick.CNF>Done.CU "
    "Quick.CNF>Pause.START"
)


@dataclass
class Outcome:
    rounds: int = 0
    failure: str = ""


def busy_library(folder: Path) -> Path:
    library = folder / "busy.so"
    source = HERE.parent / "tests/scenarios/support/busy.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", str(library), str(source)], check=True)
    return library


def goes_on(port: Port) -> bool:
    """Whether another item comes through, with every one that began before it."""
    port.link("WRITE", "REAL#20.0", "Work.IN")
    first, deadline = port.count("Done.CV"), time.monotonic() + 30
    while time.monotonic() < deadline:
        if first < port.count("Done.CV") == port.count("Begun.CV"):
            return True
        time.sleep(0.003)
    return False


def soak(command: list[str], folder: Path, number: int, count: int) -> Outcome:
    """One round in 40 has a block of 2 s, and one in 8 a block of 200 ms."""
    own, address, outcome = folder / str(number), FIRST_PORT + number, Outcome()
    own.mkdir()
    steps = component(0, 0, "Pause.EO", "Work.CNF", 20, 5) + component(1, 0, "Work.CNF", "Quick.CNF", 1, 5)
    path, choice = plant(own, [address], steps + contract(0, 2, 5000)), random.Random(number)
    environment = {**os.environ, "LD_PRELOAD": str(folder / "busy.so")}
    with (own / "forte.log").open("wb") as log:
        process = subprocess.Popen([*command, "-c", f"127.0.0.1:{address}"], env=environment, stdout=log, stderr=log)
    try:
        with Port(address) as port:
            port.load(APPLICATION)
        while outcome.rounds < count and not outcome.failure:
            with Port(address) as port:
                port.link("WRITE", f"REAL#{choice.choices([20, 50, 200, 2000], [24, 10, 5, 1])[0]}.0", "Work.IN")
            for action in ("deploy", "undeploy"):
                ran = subprocess.run([PRODUCT, action, str(path)], check=False, capture_output=True, text=True)
                outcome.failure = outcome.failure or (ran.stderr if ran.returncode else "")
            outcome.rounds += 1
        with Port(address) as port:
            outcome.failure = outcome.failure or ("" if goes_on(port) else "an event was lost")
    except OSError as error:
        outcome.failure += f" {error}"
    finally:
        process.kill()
        process.wait()
    return outcome


def rounds(binary: str, folder: Path) -> Iterator[Row]:
    busy_library(folder)
    with ThreadPoolExecutor(RUNTIMES) as pool:
        outcomes = list(pool.map(lambda number: soak([binary], folder, number, 1000 // RUNTIMES), range(RUNTIMES)))
    failures = [outcome.failure for outcome in outcomes if outcome.failure]
    measured = f"{sum(outcome.rounds for outcome in outcomes):,} rounds, {len(failures)} failures {' '.join(failures)}"
    yield Row("Deploy and undeploy beside busy blocks", measured, "1,000, none", not failures)


def valgrind(binary: str, folder: Path) -> Iterator[Row]:
    if shutil.which("valgrind") is None:
        return
    busy_library(folder)
    log = folder / "valgrind.log"
    outcome = soak(["valgrind", "--quiet", "--fair-sched=yes", f"--log-file={log}", binary], folder, 0, 20)
    errors = [line for line in log.read_text().splitlines() if "== Invalid " in line]
    measured = f"{outcome.rounds} rounds, {len(errors)} invalid accesses {outcome.failure}"
    yield Row("The same under valgrind", measured, "none", not errors and not outcome.failure)
