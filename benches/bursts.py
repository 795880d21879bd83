"""What a burst of events does to an application, alone and watched. After a pause, FORTE fires every missed tick."""

import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from pathlib import Path

from harness import PRODUCT, Port, Row, component, contract, forte, plant

FIRST_PORT = 61801
TRIES = 20
AT_ONCE = 2
APPLICATION = (
    "Clock:E_CYCLE Begun:E_CTU A:E_PERMIT B:E_PERMIT Done:E_CTU Clock.DT=T#{period}ms A.PERMIT=1 B.PERMIT=1 "
    "Begun.PV=65535 Done.PV=65535 START.COLD>Clock.START Clock.EO>Begun.CU Clock.EO>A.EI A.EO>B.EI B.EO>Done.CU"
)


class Fate(Enum):
    UNHARMED = 0
    LOST_AN_EVENT = 1
    STOPPED = 2
    NOT_DEPLOYED = 3


def pause(binary: str, folder: Path, number: int, period: int, is_watched: bool) -> Fate:
    address = FIRST_PORT + number
    with forte(binary, address, APPLICATION.format(period=period)) as process:
        if is_watched:
            own = folder / f"{period}-{number}"
            own.mkdir()
            steps = component(0, 0, "Clock.EO", "A.EO", 1, 20) + component(1, 0, "A.EO", "B.EO", 1, 20)
            path = plant(own, [address], steps + contract(0, 2, 300))
            ran = subprocess.run([PRODUCT, "deploy", str(path)], check=False, capture_output=True, text=True)
            if ran.returncode:
                print(ran.stderr, file=sys.stderr)
                return Fate.NOT_DEPLOYED
        process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        process.send_signal(signal.SIGCONT)
        time.sleep(0.3)
        with Port(address) as port:
            before = port.count("Done.CV")
            time.sleep(0.2)
            if port.count("Done.CV") == before:
                return Fate.STOPPED
            # Between two items the counts agree, and one of many looks falls there.
            agree = any(port.count("Done.CV") == port.count("Begun.CV") for _ in range(100))
            return Fate.UNHARMED if agree else Fate.LOST_AN_EVENT


def fates(binary: str, folder: Path, period: int, is_watched: bool) -> Counter[Fate]:
    with ThreadPoolExecutor(AT_ONCE) as pool:
        return Counter(pool.map(lambda number: pause(binary, folder, number, period, is_watched), range(TRIES)))


def bursts(binary: str, folder: Path) -> Iterator[Row]:
    for period in (10, 5, 2):
        alone, watched = (fates(binary, folder, period, is_watched) for is_watched in (False, True))
        measured = "; ".join(
            f"{name}: {each[Fate.STOPPED]} stopped and {each[Fate.LOST_AN_EVENT]} lost an event"
            for name, each in (("alone", alone), ("watched", watched))
        )
        measured += f"; {watched[Fate.NOT_DEPLOYED]} not deployed"
        holds = watched[Fate.UNHARMED] >= alone[Fate.UNHARMED]
        yield Row(f"{TRIES} bursts of {1000 // period} events", measured, "no worse when watched", holds)
