"""`streamdiv select` on a table of 100,000 rows with 64 coordinates, in each form.

The vectors are drawn around 50 centres and written with 6 decimals. Each time is of the whole command, from the start
of Python to the printed selection, with the kernels cached. The yardstick is numpy.loadtxt reading only the numbers of
the plain CSV. Every form must give the same items.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from streamdiv.pool.core import warm_up
from tests.bench.report import table

ROWS, COORDINATES = 100_000, 64


def write_tables(folder):
    """Yield each form's name and the arguments that read it."""
    random = np.random.default_rng(0)
    centres = random.normal(size=(50, COORDINATES))
    vectors = (centres[random.integers(50, size=ROWS)] + random.normal(0, 0.5, (ROWS, COORDINATES))).round(6)
    ids, relevance = [f"item-{row:06}" for row in range(ROWS)], random.random(ROWS).round(6)
    rows = list(
        zip(ids, relevance.tolist(), (str(vector.tolist())[1:-1].replace(" ", "") for vector in vectors), strict=True)
    )
    header = ",".join(["item", "relevance", *(f"x{number}" for number in range(COORDINATES))])
    plain = header + "".join(f"\n{item},{score},{vector}" for item, score, vector in rows)
    (folder / "plain.csv").write_text(plain)
    yield "CSV, a column a coordinate", ["plain.csv", "--vector", "x*"]
    (folder / "excel.csv").write_text(plain.replace(",", ";").replace(".", ","), encoding="utf-16", newline="\r\n")
    yield "the same in UTF-16 with decimal commas", ["excel.csv", "--vector", "x*"]
    (folder / "cell.csv").write_text("item,relevance,vector" + "".join(f'\n{i},{r},"[{v}]"' for i, r, v in rows))
    yield "CSV, an array in a cell", ["cell.csv"]
    (folder / "rows.jsonl").write_text(
        "".join(f'{{"item":"{i}","relevance":{r},"vector":[{v}]}}\n' for i, r, v in rows)
    )
    yield "JSON Lines", ["rows.jsonl"]
    np.savez(folder / "arrays.npz", item=ids, relevance=relevance, vector=vectors)
    yield "NumPy", ["arrays.npz"]


def measure(folder):
    forms = list(write_tables(folder))
    started = time.process_time()
    np.loadtxt(folder / "plain.csv", delimiter=",", skiprows=1, usecols=range(1, COORDINATES + 2))
    yardstick, chosen = time.process_time() - started, set()
    for form, arguments in forms:
        started = time.perf_counter()
        command = [sys.executable, "-m", "streamdiv", "select", *arguments, "--json"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
        chosen.add(tuple(json.load(process.stdout)["items"]))
        _, status, usage = os.wait4(process.pid, 0)
        assert (status, len(chosen)) == (0, 1)
        cpu = usage.ru_utime + usage.ru_stime
        yield form, f"{time.perf_counter() - started:.1f}", f"{cpu:.1f}", f"{cpu / yardstick:.1f}"


if __name__ == "__main__":
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        table(["form", "seconds", "CPU seconds", "against loadtxt"], measure(Path(scratch)))
