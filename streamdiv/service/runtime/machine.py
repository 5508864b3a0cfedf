"""The processors and memory that this process may use: the machine's, or less under a container or systemd."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cpu_count(root: Path = Path("/")) -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
        counts += [math.ceil(quota / period) for quota, period in _limits(root, "cpu", names) if quota > 0]
    return min(counts)


def memory_bytes(root: Path = Path("/")) -> int:
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in "memory.max", "memory.high", "memory.limit_in_bytes":
        sizes += [size for (size,) in _limits(root, "memory", [name])]
    return min(sizes)


def _limits(root: Path, controller: str, names: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for our control group and each above it. A limit of "max" gives none."""
    groups = {""}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups.add(group.lstrip("/"))
    for folder in {folder for group in groups for folder in (Path(group), *Path(group).parents)}:
        # Version 2 of control groups has one tree, and version 1 has one for each controller.
        for tree in root / "sys/fs/cgroup", root / "sys/fs/cgroup" / controller:
            with suppress(OSError, ValueError):
                yield [int(word) for name in names for word in (tree / folder / name).read_text().split()]
