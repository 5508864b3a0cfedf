import gc
import json
import os
import pty
import subprocess
import sys
import tracemalloc
from contextlib import suppress

import pytest

from streamdiv.lab.replay import Replay
from streamdiv.lab.workloads import Shape, simulate
from tests.lab.forms import ENCODED
from tests.support import needs
from tests.support.logs import read_log

REPLAY = [sys.executable, "-m", "streamdiv", "replay"]


def upsert(item, relevance=1, **more):
    return {"type": "upsert", "item": item, "relevance": relevance, **more}


@pytest.mark.parametrize("stream", ["front-page", "movie-audiences"])
def test_real_streams_pass_the_audit(cli, stream):
    log, auditor = needs.shared(f"data/streams/{stream}.jsonl.gz"), needs.auditor()
    result = cli("replay", log)
    faults, summary = auditor.audit(auditor.read_lines(log), result.lines, every=10, rivals=5)
    assert (result.status, faults) == (0, [])
    assert summary["selections"] == sum(1 for _ in auditor.read_lines(log))


def test_each_pool_has_a_round_every_so_many_of_its_changes_and_one_at_the_end(cli, save):
    log = [upsert(number, pool=pool) for number, pool in enumerate("aababaa")]
    rounds = [
        (line["pool"], line["seq"], line["changes"]) for line in cli("replay", save(log), "--round-size", 2).lines
    ]
    assert rounds == [("a", 1, 2), ("b", 1, 2), ("a", 2, 4), ("a", 3, 5)]


def test_set_wins_over_the_log_and_diversity_0_is_the_plain_top(cli, save):
    log = [{"type": "configure", "k": 3, "lambda": 9}, upsert("a", 3, vector=[1, 0]), upsert("b", 2, vector=[1, 0])]
    path = save([*log, upsert("c", 1, vector=[0, 1])])
    assert cli("replay", path, "--set", "k=2").lines[-1]["items"] == ["a", "c"]
    assert cli("replay", path, "--set", "k=2", "--set", "diversity=0").lines[-1]["items"] == ["a", "b"]


def test_rejected_lines_are_named_and_the_rest_runs(cli, save):
    log = b'{"type":"upsert","item":"z","vector":[0],"pool":"ghost"}\n\n{"type":\n{"type":"upsert","item":"a"}\n'
    result = cli("replay", save(log))
    assert (result.status, [line["items"] for line in result.lines]) == (1, [["a"]])
    first, second, summary = result.err.splitlines()
    assert first.startswith("file, line 1: rejected: ")
    assert second.startswith("file, line 3: rejected: not valid JSON")
    assert summary.startswith("Changes: 1 accepted, 2 rejected. Rounds: 1. Pools: 1.")


def test_repeats_get_no_round_and_skips_are_reported(cli, save, caplog):
    result = cli("replay", save([upsert("a", id=1), upsert("b", id=1), {"type": "remove", "item": "c"}]))
    assert (result.status, [line["changes"] for line in result.lines]) == (0, [1, 2])
    assert "2 accepted, 1 repeated, 1 skipped" in result.err
    assert 'line 3: skipped, as there is no item "c"' in caplog.text


def test_a_dropped_pool_starts_afresh(cli, save):
    log = [upsert("a", id=1), {"type": "drop", "id": 1}, upsert("b"), upsert("c"), {"type": "drop"}, upsert("d", id=1)]
    lines = cli("replay", save(log), "--round-size", 2).lines
    assert [(line["seq"], sorted(line["items"])) for line in lines] == [(1, ["a", "b"]), (1, ["d"])]


def test_a_log_in_another_form_gives_the_same_bytes(cli, save):
    clean = cli("replay", save([upsert("é", 0.5, time="2026-05-01T12:00:00Z"), upsert("007", 1.5)])).out
    table = "Type;Item;Relevance;Time\nupsert;é;0,5;05/01/2026 12:00\nupsert;007;1,5;\n"
    assert cli("replay", save(ENCODED["gzip of utf-16 with crlf"](table)), "--dates", "mdy").out == clean != ""


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent"], "absent: No such file"),
        (["file", "--set", "lamda=1"], '"lambda"'),
        ([], "give either a LOG, or --kafka"),
        (["file", "--from", "3"], "give either a LOG, or --kafka"),
        (["--from", "soon"], '"soon" is neither an offset nor a time'),
    ],
)
def test_a_mistake_is_one_line(cli, save, words, cause):
    save([upsert("a")])
    result = cli("replay", *words)
    assert result.status
    assert cause in result.err
    assert (result.out, result.err.count("\n")) == ("", 1)


def test_memory_does_not_grow_with_the_log(save):
    log = save(list(simulate("churn", changes=12_000, shape=Shape(items=40, dimensions=4))))
    sizes = []
    try:
        for selection in Replay(round_size=50).run(read_log(log)):
            if selection.seq == 1:
                tracemalloc.start()
            if selection.seq in (60, 240):
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    # Keeping anything at all of each of these 9,000 changes would take at least 8 bytes each.
    assert sizes[1] - sizes[0] < 50_000


def test_a_pipe_is_answered_change_by_change():
    with subprocess.Popen([*REPLAY, "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for item in "ab":
            process.stdin.write(json.dumps(upsert(item)).encode() + b"\n")
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["added"] == [item]
    assert process.returncode == 0


def test_a_terminal_gets_progress_and_a_summary_in_place_of_json(save):
    log = save([upsert("a", meta={"title": "[bold]Hole\x1b[2J in one"}), upsert("b")])
    ours, theirs = pty.openpty()
    screen = b""
    with subprocess.Popen([*REPLAY, log], stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                screen += data
    os.close(ours)
    assert all(words in screen for words in (b"Replaying", b"certified", b"[bold]Hole [2J in one", b"2 accepted"))
    assert b'"seq"' not in screen
