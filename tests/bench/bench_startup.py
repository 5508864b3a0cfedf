"""Start-up: `--help`, and the time from launching `streamdiv serve` to its first selection.

The first selection is the answer to a POST of 100 items, sent as soon as the daemon is ready. NUMBA_CACHE_DIR points at
an empty folder for the cold start, and at what that start left for the warm ones. Warm figures are medians of five.
"""

import resource
import statistics
import tempfile
import time
from pathlib import Path

from tests.bench.report import table
from tests.service.support import upserts
from tests.support.daemon import Daemon, run_streamdiv


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(label, target, repeats, work):
    wall, cpu = [], []
    for _ in range(repeats):
        began, used = time.perf_counter(), children_cpu()
        work()
        wall.append(time.perf_counter() - began)
        cpu.append(children_cpu() - used)
    return label, f"{statistics.median(wall):.2f}", f"{statistics.median(cpu):.2f}", target


def first_selection(cache):
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, env={"NUMBA_CACHE_DIR": cache}) as daemon:
        assert daemon.post(upserts("p", 100, dimensions=32)).json()["accepted"] == 100


def rows(cache):
    yield timed("`streamdiv --help`", 0.5, 5, lambda: run_streamdiv("--help", check=True))
    yield timed("first selection, cold kernel cache", 30, 1, lambda: first_selection(cache))
    assert any(Path(cache).iterdir())
    yield timed("first selection, warm kernel cache", 3, 5, lambda: first_selection(cache))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        table(["start", "seconds", "CPU seconds", "target seconds"], rows(cache))
