"""What tests need from outside the project: services, public data and the independent audit."""

import fcntl
import importlib.util
import os
import socket
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PORTS = range(20_000, 32_000)
SHARED = ROOT.parent / "shared"


def unavailable(service, why):
    """Skip loudly, or fail in CI, because a service cannot be had."""
    message = f"{service} IS NOT AVAILABLE, so it was not tested: {why}"
    if os.environ.get("CI") == "true":
        pytest.fail(message)
    warnings.warn(message, stacklevel=2)
    pytest.skip(message)


def shared(relative):
    """A path in the folder of public data beside the checkout."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is missing")
    return path


def auditor():
    """The audit module, which checks selections without any of the product's code."""
    spec = importlib.util.spec_from_file_location("audit", shared("tools/audit.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def free_port():
    """One that stays free until its server has started, which can take many seconds.

    It lies below the ports that the system gives to connections, and test processes share a count of those taken.
    """
    with Path(tempfile.gettempdir(), f"streamdiv-ports-{os.getuid()}").open("ab") as taken:
        fcntl.flock(taken, fcntl.LOCK_EX)
        for _ in PORTS:
            taken.write(b".")
            taken.flush()
            with socket.socket() as probe, suppress(OSError):
                probe.bind(("127.0.0.1", PORTS[taken.tell() % len(PORTS)]))
                return probe.getsockname()[1]
    raise OSError(f"no port is free in {PORTS}")


def wait_for(condition, what, seconds=120):
    """Poll until `condition()` is truthy, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)
    return result
