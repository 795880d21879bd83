"""Refinement, `plan` at scale, finding a path, and the managers."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint, minimize

from harness import HELPER, HERE, PRODUCT, Row, component, contract, plant, run_json

Vector = NDArray[np.float64]


def refinement(_: Path) -> Iterator[Row]:
    ours = run_json(HELPER, "refinement")
    mean, std_dev, low, high = np.array(ours["components"]).T
    theta = float(ours["theta"])

    def cost(z: Vector) -> tuple[float, Vector]:
        up, down = theta * np.exp(z), (1 - theta) * np.exp(-z)
        return float(np.sum(up + down)), up - down

    # SLSQP gets its best chance: scaled variables and exact gradients.
    began = time.perf_counter()
    solved = minimize(
        cost,
        np.zeros(len(mean)),
        jac=True,
        method="SLSQP",
        bounds=list(zip((low - mean) / std_dev, (high - mean) / std_dev, strict=True)),
        constraints=[LinearConstraint(std_dev, -np.inf, ours["budget"] - mean.sum())],
        options={"ftol": 1e-10, "maxiter": 2000},
    )
    seconds = time.perf_counter() - began
    gap = np.abs(mean + solved.x * std_dev - ours["thresholds"]).max()
    ratio = seconds / ours["seconds"]
    measured = f"{ours['seconds'] * 1e6:.0f} µs, SLSQP {seconds:.2f} s: {ratio:,.0f}×; they agree to {gap:.0e} ms"
    yield Row("Refinement of 300", measured, "1,000×", ratio >= 1000)
    passes, paper = ours["passes"], ours["algorithm_2_passes"]
    yield Row("Passes", f"{passes}, Algorithm 2 at its best step {paper}", "fewer", passes < paper)
    warm, cold = ours["grown_warm_passes"], ours["grown_cold_passes"]
    yield Row("Passes after adding one", f"{warm} warm, {cold} cold", "at most half", 2 * warm <= cold)


def scale(folder: Path) -> Iterator[Row]:
    def measure(count: int) -> tuple[float, float]:
        chain = "".join(component(n, 0, f"B{n}.EO", f"B{n + 1}.EO", 10 + n % 7, 1) for n in range(count))
        path = plant(folder, [1], chain + contract(0, count, 12.5 * count))
        del chain
        runs = []
        for _ in range(5):
            # GNU time is small, so the peak is the product's own and not this interpreter's.
            began = time.perf_counter()
            command = ["/usr/bin/time", "-f", "%M", PRODUCT, "plan", os.fspath(path), "--json"]
            done = subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
            runs.append((time.perf_counter() - began, int(done.stderr.split()[-1]) / 1000))
        return min(runs)

    (small_time, small_memory), (time_taken, memory) = measure(10_000), measure(100_000)
    ratio = time_taken / small_time
    yield Row(
        "`plan` time, 10,000 and 100,000", f"{small_time:.2f} s, {time_taken:.2f} s: {ratio:.1f}×", "12×", ratio <= 12
    )
    ratio = memory / small_memory
    measured = f"{small_memory:.0f} MB, {memory:.0f} MB: {ratio:.1f}×"
    yield Row("`plan` memory", measured, "12×, under 500 MB", ratio <= 12 and memory < 500)


def project_of(lines: int, length: int) -> str:
    """Each line is a subapplication with a clock and a chain of timers and counters."""
    kinds = [("E_DELAY", "START", "EO"), ("E_CTU", "CU", "CUO")]
    blocks, wires, pin = '<FB Name="Clock" Type="E_CYCLE"/>', "", "Clock.EO"
    for step in range(length - 1):
        kind, event_input, event_output = kinds[step % 2]
        blocks += f'<FB Name="B{step}" Type="{kind}"/>'
        wires += f'<Connection Source="{pin}" Destination="B{step}.{event_input}"/>'
        pin = f"B{step}.{event_output}"
    network = f"<SubAppNetwork>{blocks}<EventConnections>{wires}</EventConnections></SubAppNetwork>"
    inside = "".join(f'<SubApp Name="Line{line}">{network}</SubApp>' for line in range(lines))
    mappings = "".join(f'<Mapping From="App.Line{line}" To="D.RES"/>' for line in range(lines))
    device = '<Device Name="D"><Resource Name="RES" Type="EMB_RES"/></Device>'
    return f'<System><Application Name="App"><SubAppNetwork>{inside}</SubAppNetwork></Application>{device}{mappings}</System>'


def path(folder: Path) -> Iterator[Row]:
    for lines, length in ((100, 100), (1, 10_000)):
        (folder / "big.sys").write_text(project_of(lines, length))
        pins = ["--from", "Line0.Clock.EO", "--to", f"Line0.B{length - 2}.EO", "--within", "1s"]
        runs = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([PRODUCT, "init", os.fspath(folder / "big.sys"), *pins], check=True, capture_output=True)
            runs.append(time.perf_counter() - began)
        yield Row(f"A path of {length:,} in a project of 10,000 blocks", f"{max(runs):.2f} s", "1 s", max(runs) < 1)


def managers(_: Path) -> Iterator[Row]:
    runs = [run_json(HELPER, "managers", HERE / "study/forte-3.1-evaluation.csv") for _ in range(3)]
    ours, theirs = (runs[0]["events"] / min(run[key] for run in runs) for key in ("seconds", "rtlola_seconds"))
    same = runs[0]["same_verdicts"]
    measured = f"{ours / 1e6:.1f} M events/s, RTLola {theirs / 1e6:.2f} M: {ours / theirs:.1f}×; same verdicts: {same}"
    yield Row("Managers", measured, "5×, same verdicts", same and ours >= 5 * theirs)


def following(_: Path) -> Iterator[Row]:
    def measure(rate: int) -> tuple[float, float, bool]:
        command = ["/usr/bin/time", "-f", "%M", HELPER, "following", str(rate)]
        runs = [subprocess.run(command, check=True, capture_output=True) for _ in range(3)]
        results = [json.loads(run.stdout) for run in runs]
        micros = min(result["seconds"] / result["items"] for result in results) * 1e6
        return micros, int(runs[0].stderr.split()[-1]) / 1000, results[0]["met"] == results[0]["items"]

    (slow_time, slow_memory, slow_met), (time_taken, memory, met) = measure(10), measure(100)
    measured = (
        f"{slow_time:.1f} µs and {slow_memory:.1f} MB, {time_taken:.1f} µs and {memory:.1f} MB; "
        f"all met: {slow_met and met}"
    )
    is_flat = time_taken < 1.25 * slow_time and memory < 1.25 * slow_memory
    yield Row("An item, at 10 and 100 a second", measured, "flat", is_flat and slow_met and met)
