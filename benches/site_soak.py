"""Soaks the service on each real FORTE, and counts injected faults against alarms. `scripts/soak` runs this."""

import math
import random
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import site_network
from harness import Row
from site_rig import JOURNAL_MB, Rig

DEVICES = ("first", "second")
# Seconds that the monitor gets to judge items again, and for which a fault's alarms may still come.
PATIENCE = 90
AFTERMATH = 1.5
# Seconds without verdicts after which the line itself is looked at.
SUSPICION = 10
LIMIT = 0.3
# Items a second that a fault surely hits. FORTE's timer can run slow.
RATE = 85


@dataclass
class Spell:
    """A time in which items really were late or lost."""

    name: str
    begin: float
    end: float
    # For a fault, so many items at least were late or lost. It must raise an alarm.
    least_late: float = 0
    most_alarms: float = math.inf
    # When the monitor was judging items again. If its observers have to be repaired, alarms come until then.
    settled: float = 0
    # Counted as they come, since a full journal drops them before its alarms.
    unknown: int = 0

    def count(self, times: list[float]) -> int:
        return sum(self.begin <= at <= max(self.end, self.settled) for at in times)


def times_of(events: list[Any]) -> list[float]:
    return [datetime.fromisoformat(event["time"]).timestamp() for event in events]


class Soak:
    def __init__(self, rig: Rig, seed: int) -> None:
        self.rig, self.random = rig, random.Random(seed)
        self.spells: list[Spell] = []
        # Times in which a device may rightly be called `down`.
        self.outages: list[Spell] = []
        self.began = time.time()
        self.done: Counter[str] = Counter()
        self.largest_journal = 0.0
        self.slowest_return = 0.0
        self.lost, self.calm_since = 0, 0.0

    def note(self, words: str) -> None:
        with (self.rig.folder / "soak.log").open("a") as log:
            print(time.strftime("%H:%M:%S", time.gmtime()), words, file=log)

    def pause(self, least: float, most: float) -> float:
        seconds = self.random.uniform(least, most)
        time.sleep(seconds)
        return seconds

    def settle(self) -> None:
        """Waits for a second in which items were judged, and none was `violated` or `unknown`."""
        began = looked = time.monotonic()
        while time.monotonic() < began + PATIENCE:
            if time.monotonic() > looked + SUSPICION:
                self.reboot_if_stopped()
                looked = time.monotonic()
            before = Counter(self.rig.verdicts("cell"))
            time.sleep(1)
            news = Counter(self.rig.verdicts("cell")) - before
            if before and news["met"] > 50 and not news["violated"] and not news["unknown"]:
                self.slowest_return = max(self.slowest_return, time.monotonic() - began)
                return
        raise TimeoutError("the monitor does not judge items any more")

    def reboot_if_stopped(self) -> bool:
        """A burst can stop FORTE for good. The alarms about that are true."""
        for name in DEVICES:
            if self.rig.has_stopped(name):
                self.note(f"WRONG: the application on {name} has stopped")
                self.begin_outage("stopped")
                self.rig.start(name)
                time.sleep(2 * AFTERMATH)
                self.spells.append(Spell("stopped", self.began, time.time() + 0.5))
                self.begin_calm()
                return True
        return False

    def begin_outage(self, name: str) -> None:
        self.outages.append(Spell(name, self.began, self.began))

    def begin_calm(self) -> None:
        self.lost, self.calm_since = self.rig.lost(), time.time()

    def end_calm(self) -> None:
        """FORTE loses datagrams that come in a burst, as after a pause of the machine."""
        if (lost := self.rig.lost() - self.lost) > 0:
            self.note(f"the line lost {lost} items by itself")
            self.spells.append(Spell("by itself", self.calm_since, time.time() + AFTERMATH, 0, lost))

    def spell(self, name: str, harm: Callable[[], float]) -> None:
        """`harm` returns for how many seconds it has surely made every item late, as the monitor can see."""
        self.end_calm()
        begin = time.time()
        seconds = harm()
        time.sleep(AFTERMATH)
        self.spells.append(Spell(name, begin, time.time() + 0.5, seconds * RATE))
        self.begin_calm()

    def dead_stage(self) -> float:
        device, pin = self.random.choice([("first", "Gate.PERMIT"), ("second", "Work.PERMIT")])
        self.rig.manage(device, "write", pin, "0")
        seconds = self.pause(0.4, 1)
        self.rig.manage(device, "write", pin, "1")
        return seconds

    def cut_hop(self) -> float:
        self.rig.hosts["second"].plug_field(False)
        seconds = self.pause(0.5, 2)
        self.rig.hosts["second"].plug_field(True)
        return seconds - LIMIT

    def frozen_receiver(self) -> float:
        seconds = self.random.uniform(0.5, 0.9)
        self.begin_outage("frozen")
        self.rig.freeze("second", seconds)
        return seconds - LIMIT

    def fault(self) -> None:
        harm = self.random.choice([self.dead_stage, self.dead_stage, self.cut_hop, self.frozen_receiver])
        self.note(harm.__name__)
        try:
            self.spell(harm.__name__, harm)
        except RuntimeError:
            if not self.reboot_if_stopped():
                raise

    def reboot(self) -> None:
        name = self.random.choice(DEVICES)

        def harm() -> float:
            self.rig.kill(name)
            self.pause(0, 5)
            self.rig.start(name, is_empty=True)
            self.pause(0, 3)
            self.rig.start(name)
            return 0

        self.note(name)
        self.begin_outage("reboot")
        self.spell("reboot", harm)

    def monitor_kill(self) -> None:
        self.rig.kill("cell")
        self.pause(0, 3)
        self.rig.start("cell")

    def power_cut(self) -> None:
        names = [*DEVICES, "cell", "broker"]
        self.random.shuffle(names)

        def harm() -> float:
            for name in names:
                self.rig.kill(name)
            for name in reversed(names):
                self.pause(0, 3)
                self.rig.start(name)
            return 0

        self.begin_outage("power cut")
        self.spell("power cut", harm)

    def broker_restart(self) -> None:
        self.rig.kill("broker")
        self.fault()
        self.pause(0, 8)
        self.rig.start("broker")

    def partition(self) -> None:
        name = self.random.choice(list(self.rig.hosts))
        self.note(name)
        self.rig.hosts[name].plug(False)
        if name == "broker":
            self.fault()
        else:
            self.begin_outage("partition")
        self.pause(0.2, 10)
        self.rig.hosts[name].plug(True)

    def run(self, seconds: float, kills_the_monitor: bool) -> None:
        choices = [self.fault] * 4 + [self.reboot, self.broker_restart, self.partition, self.partition]
        choices += [self.monitor_kill, self.power_cut] if kills_the_monitor else []
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            happening = self.random.choice(choices)
            self.note(happening.__name__)
            unknown = self.rig.verdicts("cell").get("unknown", 0)
            self.began = time.time()
            happening()
            self.done[happening.__name__] += 1
            self.settle()
            for spell in self.spells + self.outages:
                if not spell.settled:
                    spell.settled = time.time()
                    spell.unknown = self.rig.verdicts("cell").get("unknown", 0) - unknown
            self.largest_journal = max(self.largest_journal, self.rig.journal_megabytes())
            self.pause(0, 8)

    def audit_faults(self, violated: list[float], down: list[float]) -> Iterator[Row]:
        faults = [spell for spell in self.spells if spell.least_late > 0]
        for name in sorted({spell.name for spell in faults}):
            own = [spell for spell in faults if spell.name == name]
            unproved = [spell for spell in own if not spell.count(violated)]
            missed = [spell for spell in unproved if not spell.count(down)]
            heard = [spell for spell in own if not spell.count(down)]
            short = [spell for spell in heard if spell.count(violated) + spell.unknown < spell.least_late]
            for spell in missed + short:
                self.note(f"WRONG: {spell} had {spell.count(violated)} violated and {spell.unknown} unknown")
            yield Row(f"Faults with no alarm: {name}", f"{len(missed)} of {len(own)}", "none", not missed)
            yield Row(f"With `down` and no `violated`: {name}", f"{len(unproved) - len(missed)}", "", True)
            yield Row(
                f"With fewer `violated` and `unknown` than late items: {name}", f"{len(short)}", "none", not short
            )

    def audit_devices(self, down: list[float]) -> Iterator[Row]:
        false = [at for at in down if not any(outage.count([at]) for outage in self.outages)]
        for at in false:
            self.note(f"WRONG: a device was called down at {time.strftime('%H:%M:%S', time.gmtime(at))}")
        yield Row("`down` with no outage", f"{len(false)} of {len(down)}", "none", not false)
        stopped = sum(outage.name == "stopped" for outage in self.outages)
        yield Row("Applications that stopped for good", f"{stopped}", "none", not stopped)

    def audit(self) -> list[Row]:
        time.sleep(15)
        self.end_calm()
        heard = self.rig.verdicts("parent")
        alarms = self.rig.history("--verdict", "violated")
        times = times_of(alarms)
        down = times_of([event for event in self.rig.history("--event", "device") if event["state"] == "down"])
        false = []
        for alarm, at in zip(alarms, times, strict=True):
            causes = [spell for spell in self.spells if spell.begin <= at <= spell.end and spell.most_alarms > 0]
            if causes:
                max(causes, key=lambda spell: spell.most_alarms).most_alarms -= 1
            else:
                false.append(alarm)
        for each in false:
            self.note(f"WRONG: {each}")
        mishaps = ", ".join(f"{count} {name}" for name, count in sorted(self.done.items()) if name != "fault")
        return [
            Row("Mishaps", f"{mishaps}; judging again within {self.slowest_return:.0f} s", "", True),
            *self.audit_faults(times, down),
            *self.audit_devices(down),
            Row("Alarms with no fault", f"{len(false)} of {len(alarms)}", "none", not false),
            Row("Verdicts at the parent", str(heard), f"{len(alarms)} violated", heard["violated"] == len(alarms)),
            Row("Journal", f"{self.largest_journal:.1f} MB", f"{JOURNAL_MB} MB", self.largest_journal <= JOURNAL_MB),
        ]


def soak(binary: str, number: int, minutes: float, folder: Path) -> list[Row]:
    folder.mkdir(parents=True)
    rig = Rig(binary, number, folder)
    try:
        run = Soak(rig, number)
        for name in ("broker", "parent", "second", "first", "cell"):
            rig.start(name)
            time.sleep(1)
        run.settle()
        run.begin_calm()
        # A kill would hide a leak, so the second half has none. Its first third fills the caches.
        run.run(minutes * 30, kills_the_monitor=True)
        run.run(minutes * 10, kills_the_monitor=False)
        before = {name: rig.megabytes(name) for name in ("cell", "parent")}
        run.run(minutes * 20, kills_the_monitor=False)
        rows = run.audit()
        for name, earlier in before.items():
            now = rig.megabytes(name)
            measured = f"{earlier:.1f} MB, then {now:.1f} MB"
            rows.append(Row(f"The {name}'s memory over the last third", measured, "within 10 %", now <= 1.1 * earlier))
        return rows
    finally:
        rig.close()


def main(minutes: float, folder: Path) -> None:
    site_network.prepare()
    binaries = [binary for binary in ("forte-2", "forte-3") if shutil.which(binary)]
    if not binaries:
        raise SystemExit("neither forte-2 nor forte-3 is on PATH")
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(soak, binary, at, minutes, folder / binary) for at, binary in enumerate(binaries, 1)]
    print("| What | Measured | Target | Holds |\n|---|---|---|---|")
    holds = True
    for binary, run in zip(binaries, runs, strict=True):
        failure = run.exception()
        for row in [Row("The run", f"broke off: {failure!r}", "", False)] if failure else run.result():
            print(f"| {row.what} ({binary}) | {row.measured} | {row.target} | {'yes' if row.holds else '**no**'} |")
            holds &= row.holds
    sys.exit(0 if holds else 1)


if __name__ == "__main__":
    main(float(sys.argv[1]), Path(sys.argv[2]).resolve())
