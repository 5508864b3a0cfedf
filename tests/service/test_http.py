"""The routes and the metrics of a real process."""

import gzip
import json
import shutil
import signal
import subprocess
import time
import tracemalloc

import pytest

from streamdiv.service.web.changes import MOST_LINES, split_body
from streamdiv.service.web.replies import Refusal
from tests.service.support import upserts
from tests.support.daemon import Daemon, as_lines
from tests.support.needs import unavailable, wait_for


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("http"), "--set", "k=3", "--max-request-bytes", "1MB") as daemon:
        yield daemon


def test_a_post_answers_with_each_lines_outcome_once_the_selection_shows(daemon):
    first = b'{"pool":"lines","type":"upsert","item":"a","id":1}'
    late = b'{"pool":"lines","type":"remove","item":"b"}'
    answer = daemon.post(
        b"\r\n".join([first, b"", b'{"pool":"lines","type":"upsert","item":"\xff"}', first, late, b""])
    )
    assert answer.status == 200
    body = answer.json()
    assert "not valid UTF-8" in body["lines"][1].pop("reason")
    assert body == {
        "accepted": 2,
        "repeated": 1,
        "rejected": 1,
        "lines": [
            {"line": 1, "outcome": "accepted", "pool": "lines", "seq": 1},
            {"line": 3, "outcome": "rejected"},
            {"line": 4, "outcome": "repeated", "pool": "lines"},
            {"line": 5, "outcome": "accepted", "pool": "lines", "seq": 1, "skipped": ["b"]},
        ],
    }
    assert daemon.selection("lines")["items"] == ["a"]
    [listed] = [each for each in daemon.get("/v1/pools").json()["pools"] if each["pool"] == "lines"]
    assert (listed["seq"], listed["changes"], listed["selected"], listed["size"]) == (1, 2, 1, 1)


@pytest.mark.parametrize(
    ("form", "count", "headers"),
    [
        (lambda changes: json.dumps(changes[0], indent=2).encode(), 1, {}),
        (lambda changes: json.dumps(changes, indent=2).encode(), 5, {}),
        (lambda changes: as_lines(changes).decode().encode("utf-8-sig"), 5, {}),
        (lambda changes: as_lines(changes).decode().encode("utf-16"), 5, {}),
        (lambda changes: as_lines(changes).replace(b"\n", b"\r"), 5, {}),
        (lambda changes: gzip.compress(as_lines(changes)), 5, {"Content-Encoding": "gzip"}),
    ],
    ids=["indented", "array", "bom", "utf-16", "cr", "gzip"],
)
def test_a_body_may_come_in_any_usual_form(daemon, form, count, headers):
    answer = daemon.post(form(upserts("forms", 5)), headers).json()
    assert (answer["accepted"], answer["rejected"]) == (count, 0)


@pytest.mark.parametrize("pool", ["a/b", "a%2Fb", "100%", "{x}", "é 🙂", "a?b#c", "a+b", "..", 'q"\\\n', "<b>"])
def test_any_pool_name_is_reached_by_percent_encoding_and_stays_text(daemon, pool):
    daemon.post(upserts(pool, 1))
    assert daemon.selection(pool)["pool"] == pool
    assert daemon.metrics()[f'streamdiv_pool_items{{pool="{pool}"}}'] == 1


def test_refusals_are_json_that_names_the_cause(daemon):
    zeros = gzip.compress(b" " * 2_000_000)
    for answer, status, cause in [
        (daemon.get("/v1/pools/nobody"), 404, 'there is no pool "nobody"'),
        (daemon.get("/v2"), 404, "there is no route GET /v2"),
        (daemon.get("/v1/changes"), 405, "there is no route GET /v1/changes"),
        (daemon.post(b" \n"), 400, "holds no change"),
        (daemon.post(b"[]"), 400, "holds no change"),
        (daemon.post(gzip.compress(b"{}")), 400, "Content-Encoding: gzip"),
        (daemon.post(b"x" * 1_000_001), 413, "--max-request-bytes"),
        (daemon.post(zeros, {"Content-Encoding": "gzip"}), 413, "--max-request-bytes"),
        (daemon.post(b"1\n" * 300_000), 413, "more than 250,000 lines"),
    ]:
        assert (answer.status, answer.headers["X-Content-Type-Options"]) == (status, "nosniff")
        assert cause in answer.json()["error"]


def test_deep_nesting_is_one_rejected_line(daemon):
    answer = daemon.post(b"[" * 100_000 + b"]" * 100_000 + b"\n" + as_lines(upserts("after", 1))).json()
    assert (answer["rejected"], answer["accepted"]) == (1, 1)


def test_metrics_follow_what_was_committed_and_leave_with_their_pool(daemon):
    changes = [{**change, "id": change["item"]} for change in upserts("measured", 20)]
    before = daemon.metrics()
    daemon.post([*changes, changes[0], b"{", {"pool": "measured", "type": "remove", "item": "nobody"}])
    after, shown = daemon.metrics(), daemon.selection("measured")
    for name, expected in {
        "objective_value": shown["value"],
        "objective_bound": shown["bound"],
        "objective_quality": shown["quality"],
        "objective_dispersion": shown["dispersion"],
        "certified_ratio": shown["value"] / shown["bound"],
        "pool_items": 20,
        "selected_items": 3,
        "round_budget": 10 * 3 * 20,
        "round_evaluations": shown["evaluations"],
    }.items():
        assert after[f'streamdiv_{name}{{pool="measured"}}'] == expected
    assert after['streamdiv_population_size{pool="measured"}'] >= 1
    for name, expected in {
        'changes_total{outcome="accepted"}': 21,
        'changes_total{outcome="repeated"}': 1,
        'changes_total{outcome="rejected"}': 1,
        "skipped_events_total": 1,
        "rounds_total": 1,
        "items_swapped_total": 3,
        "evaluations_total": shown["evaluations"],
        "round_duration_seconds_count": 1,
        "publication_delay_seconds_count": 1,
        "pools": 1,
    }.items():
        assert after[f"streamdiv_{name}"] - before[f"streamdiv_{name}"] == expected, name
    assert (after["streamdiv_ready"], after["streamdiv_restores_total"], after["streamdiv_pending_changes"]) == (
        1,
        1,
        0,
    )
    assert after["streamdiv_last_progress_timestamp_seconds"] == pytest.approx(time.time(), abs=60)

    daemon.post({"pool": "measured", "type": "drop"})
    assert not [name for name in daemon.metrics() if "measured" in name]


def test_per_pool_series_are_capped(daemon):
    daemon.post([change for number in range(210) for change in upserts(f"many-{number}", 1)])
    metrics = daemon.metrics()
    daemon.post([{"pool": f"many-{number}", "type": "drop"} for number in range(210)])
    assert sum(name.startswith("streamdiv_objective_value") for name in metrics) == 200 < metrics["streamdiv_pools"]


def test_promtool_finds_nothing_wrong_with_the_metrics(daemon):
    if not shutil.which("promtool"):
        unavailable("promtool", "it is not on PATH")
    daemon.post(upserts("linted", 5))
    checked = subprocess.run(["promtool", "check", "metrics"], input=daemon.get("/metrics").body, capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")


def test_logs_are_json_lines_and_a_flood_of_rejections_is_thinned(daemon):
    daemon.post([b"{"] * 2000)
    assert len(daemon.logs()) == len(daemon.log.read_text().splitlines())
    assert 0 < sum(entry["event"] == "rejected a change" for entry in daemon.logs()) < 1000
    assert all(entry.keys() >= {"event", "level", "timestamp"} for entry in daemon.logs())


def test_text_logs_cannot_be_forged_and_ctrl_c_exits_cleanly(tmp_path):
    daemon = Daemon(tmp_path, "--log-format", "text").launch()
    try:
        ready = wait_for(lambda: [line for line in daemon.log.read_text().splitlines() if " ready " in line], "ready")
        daemon.port = int(ready[0].rpartition(":")[2])
        daemon.post({"pool": "a\n\x1b[2Jforged", "type": "configure", "k": 10**12})
        daemon.signal(signal.SIGINT)
        assert daemon.wait() == 0
    finally:
        daemon.kill()
    [line] = [line for line in daemon.log.read_text().splitlines() if "forged" in line]
    assert "rejected a change" in line
    assert "\x1b" not in line


def test_an_array_of_too_many_changes_is_refused_before_they_are_all_built():
    assert len(split_body(b"[" + b"1," * (MOST_LINES - 1) + b"[1,1]]")) == MOST_LINES
    with pytest.raises(Refusal):
        split_body(b"[" + b"1," * MOST_LINES + b"1]")
    body = b"[" + b"1," * 4_000_000 + b"1]"
    tracemalloc.start()
    try:
        with pytest.raises(Refusal):
            split_body(body)
        assert tracemalloc.get_traced_memory()[1] < 5 * len(body)
    finally:
        tracemalloc.stop()


A, B = (b'{"pool":"cut","type":"upsert","item":"%s"}' % item for item in (b"a", b"b"))


@pytest.mark.parametrize(
    "body",
    [
        b"[\n%s,\n%s\n" % (A, B),
        b"[%s,\r\n%s" % (A, B),
        b"[\n%s\n%s\n]" % (A, B),
        b"[%s,%s" % (A, B),
        b'{\n"type":"batch",\n"events":[\n%s,\n%s' % (A, B),
        b'{"type":"batch","events":[%s,\n%s' % (A, B),
    ],
)
def test_a_posted_document_that_is_cut_short_applies_nothing(daemon, body):
    answer = daemon.post(body)
    assert (answer.status, daemon.selection("cut")) == (400, None)
    assert b"Nothing was applied" in answer.body


def test_nan_in_a_posted_array_is_named():
    with pytest.raises(Refusal, match="it holds NaN"):
        split_body(b'[{"type":"upsert","item":"a","relevance":NaN}]')


@pytest.mark.parametrize("first", [b"[1]", b"{", b'{"type":"remove",', b"a title", A + b",", b"\xff"])
def test_json_lines_may_still_start_with_a_bad_line(first):
    assert split_body(b"%s\n%s" % (first, B)) == {1: first, 2: B}
