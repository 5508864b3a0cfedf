"""A trial blames a change only for what the change did."""

import sys

import pytest

from streamdiv.pool.core import PoolCore
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.engine.trial import Case, Trial


@pytest.mark.parametrize(
    ("script", "blamed"),
    [
        ("printf '\\0'; kill -ABRT $$", True),
        ("exit 1", False),
        ("printf '\\0'; [ -e $0.once ] || { touch $0.once; kill -TERM $$; }", False),
        ("printf '\\0'; [ -e $0.once ] || { touch $0.once; kill -KILL $$; }", False),
        (None, False),
    ],
    ids=["crashes", "cannot import", "is stopped once by a supervisor", "is killed once", "cannot start"],
)
def test_a_child_that(tmp_path, monkeypatch, script, blamed):
    python = tmp_path / "python"
    if script:
        python.write_text(f"#!/bin/sh\nulimit -c 0\n{script}\n")
        python.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(python))
    case = Case(PoolCore("p").snapshot(), [b'{"type":"optimize"}'], DEFAULT_LIMITS, 0)
    found = Trial(60, lambda: False, lambda: None).find_culprit(case)
    assert found == ((0, ("SIGABRT", True)) if blamed else None)
