"""What tests need from outside the project: services, public data and the independent audit."""

import importlib.util
import os
import socket
import time
import warnings
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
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
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=120):
    """Poll until `condition()` is truthy, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)
    return result
