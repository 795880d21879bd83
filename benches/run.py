"""Runs each benchmark beside its baseline and prints a table. `scripts/benchmark` builds and calls this."""

import functools
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import bursts
import on_forte
import planning
import service
import soak
from harness import Row

Benchmark = Callable[[Path], Iterator[Row]]
LOCAL = (
    planning.refinement,
    planning.scale,
    planning.path,
    planning.managers,
    planning.following,
    service.throughput,
    service.lossless,
    service.memory,
)
ON_FORTE = (
    on_forte.deployment,
    on_forte.capacity,
    on_forte.many_devices,
    on_forte.observer_cost,
    on_forte.overdue,
    bursts.bursts,
    soak.rounds,
    soak.valgrind,
)


def benchmarks() -> Iterator[tuple[str, str, Benchmark]]:
    for local in LOCAL:
        yield local.__name__, "", local
    for binary in ("forte-2", "forte-3"):
        if shutil.which(binary) is None:
            print(f"skipped: {binary} is not on PATH", file=sys.stderr)
            continue
        for real in ON_FORTE:
            yield real.__name__, f" ({binary})", functools.partial(real, binary)


def main(wanted: list[str]) -> None:
    print("| What | Measured | Target | Holds |\n|---|---|---|---|")
    for name, suffix, benchmark in benchmarks():
        if not wanted or name in wanted:
            with tempfile.TemporaryDirectory() as folder:
                for row in benchmark(Path(folder)):
                    print(
                        f"| {row.what}{suffix} | {row.measured} | {row.target} | {'yes' if row.holds else '**no**'} |",
                        flush=True,
                    )


if __name__ == "__main__":
    main(sys.argv[1:])
