"""Limits on CPU and memory, read from a copy of the files that Linux shows under each supervisor."""

import os

import pytest

from streamdiv.service.runtime import machine

MIB = 2**20
UNIT = "system.slice/streamdiv.service"
V1 = "4:memory:/docker/c1\n2:cpu,cpuacct:/docker/c1\n0::/\n"

CASES = {
    "no control groups": (None, {}, 64, None),
    "no limit": ("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, 64, None),
    "a container": ("0::/\n", {"cpu.max": "150000 100000", "memory.max": 200 * MIB}, 2, 200),
    "a systemd unit": (f"0::/{UNIT}\n", {f"{UNIT}/cpu.max": "20000 100000", f"{UNIT}/memory.max": 90 * MIB}, 1, 90),
    "MemoryHigh": (f"0::/{UNIT}\n", {f"{UNIT}/memory.high": 50 * MIB, f"{UNIT}/memory.max": 90 * MIB}, 64, 50),
    "its slice": (
        f"0::/{UNIT}\n",
        {f"{UNIT}/cpu.max": "800000 100000", "system.slice/cpu.max": "300000 100000", "system.slice/memory.max": MIB},
        3,
        1,
    ),
    "another unit": (f"0::/{UNIT}\n", {"system.slice/other.service/memory.max": MIB}, 64, None),
    "version 1, in a container": (
        V1,
        {"cpu/cpu.cfs_quota_us": 400000, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 70 * MIB},
        4,
        70,
    ),
    "version 1, on the host": (
        V1,
        {
            "cpu/docker/c1/cpu.cfs_quota_us": -1,
            "cpu/docker/c1/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/docker/c1/memory.limit_in_bytes": 30 * MIB,
        },
        64,
        30,
    ),
}


@pytest.mark.parametrize(("groups", "files", "cpus", "mebibytes"), CASES.values(), ids=CASES)
def test_limits(tmp_path, monkeypatch, groups, files, cpus, mebibytes):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups.strip()} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert machine.cpu_count(tmp_path) == cpus
    assert machine.memory_bytes(tmp_path) == (mebibytes * MIB if mebibytes else physical)
