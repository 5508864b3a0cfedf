"""Real processes, killed, stopped, starved of disk and fed changes that break the search."""

import resource
import signal
from http.client import HTTPException
from pathlib import Path

import pytest

from tests.service.support import assert_reflects, stream, upserts
from tests.support.daemon import Daemon, run_streamdiv
from tests.support.needs import wait_for

FAULTS = {"PYTHONPATH": Path(__file__).with_name("faults")}
LOST = (OSError, HTTPException)


def outcomes(answer):
    return [line["outcome"] for line in answer.json()["lines"]]


def journal_files(daemon):
    return {file.name: file.read_bytes() for file in daemon.state.glob("*.journal")}


def poisoned(item):
    """Good changes to two pools, around one that breaks the search."""
    good = upserts("sick", 12)
    return [*good[10:11], {**good[0], "item": item}, *good[11:], *upserts("well", 3)]


@pytest.mark.parametrize("moment", ["before", "between", "torn", "after"])
def test_kill_9_around_the_first_snapshot_applies_every_change_once(tmp_path, moment):
    changes, acknowledged = stream(["p"], 300), 0
    with Daemon(tmp_path, "--snapshot-bytes", 8000, env={**FAULTS, "KILL_AT": moment}) as daemon:
        with pytest.raises(LOST):
            for change in changes:
                acknowledged += daemon.post(change).json()["accepted"]
        assert daemon.wait() == -signal.SIGKILL
        daemon.env = {}
        daemon.start()
        assert daemon.selection("p")["changes"] in (acknowledged, acknowledged + 1)
        assert any("torn tail" in entry["event"] for entry in daemon.logs()) == (moment == "torn")
        assert outcomes(daemon.post(changes))[:acknowledged] == ["repeated"] * acknowledged
        assert_reflects(daemon.selection("p"), changes)


def test_sigterm_during_a_restore_saves_no_partial_state(tmp_path):
    changes, hold = stream(["p"], 40), tmp_path / "hold"
    with Daemon(tmp_path, env={**FAULTS, "HOLD_RESTORE": hold}) as daemon:
        for change in changes:
            daemon.post(change)
        shown = daemon.selection("p")
        assert daemon.stop() == 0
        before = journal_files(daemon)

        hold.touch()
        daemon.start(ready=False)
        wait_for(hold.read_text, "the restore to be under way")
        assert daemon.get("/healthz").status == 200
        assert daemon.get("/readyz").json() == {"ready": False, "reasons": {"journal": "restoring from the journal"}}
        assert (daemon.post(changes[0]).status, daemon.get("/v1/pools/p").status) == (503, 503)
        assert daemon.stop() == 0
        assert journal_files(daemon) == before

        hold.unlink()
        assert daemon.start().selection("p") == shown


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_on_a_full_disk_nothing_is_acknowledged_and_it_goes_on_once_there_is_room(tmp_path):
    """A limit on file size fails a write half way, as a full disk does, and needs no mount."""
    changes = stream(["p"], 2000)
    with Daemon(tmp_path) as daemon:
        daemon.post(changes[:1000])
        shown, before = daemon.selection("p"), journal_files(daemon)
        _, hard = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (sum(map(len, before.values())) + 100, hard))

        for _ in range(2):
            refused = daemon.post(changes[1000:])
            assert (refused.status, refused.json()["error"]) == (503, "cannot write the journal: File too large")
        assert "cannot write the journal" in daemon.get("/readyz").json()["reasons"]["journal"]
        assert daemon.selection("p") == shown
        wait_for(lambda: journal_files(daemon) == before, "the journal to be as it was")

        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
        assert daemon.wait_ready().post(changes[1000:]).json()["accepted"] == 1000
        assert_reflects(daemon.selection("p"), changes)


@pytest.mark.parametrize("end", [Daemon.stop, Daemon.kill])
def test_a_journal_that_was_cut_afterwards_stops_the_start_until_the_loss_is_accepted(tmp_path, end):
    with Daemon(tmp_path) as daemon:
        for change in upserts("p", 4):
            daemon.post(change)
        end(daemon)
        [(name, whole)] = journal_files(daemon).items()
        (daemon.state / name).write_bytes(whole[:-10])
        failed = run_streamdiv("serve", "--state-dir", daemon.state, "--listen", "127.0.0.1:0")
        assert failed.returncode == 1
        assert f"{name} is cut short at byte" in failed.stderr.decode().splitlines()[-1]
        assert journal_files(daemon) == {name: whole[:-10]}
        (daemon.state / "lock").unlink()
        assert daemon.start().selection("p")["changes"] == 3


def test_a_second_process_on_the_folder_or_the_port_is_refused_in_one_line(tmp_path):
    with Daemon(tmp_path) as daemon:
        for folder, port, cause in (daemon.state, 0, b"in use by another"), (tmp_path / "b", daemon.port, b"in use"):
            second = run_streamdiv("serve", "--state-dir", folder, "--listen", f"127.0.0.1:{port}")
            assert (second.returncode, second.stderr.count(b"\n")) == (1, 1)
            assert cause in second.stderr
        assert daemon.post(upserts("p", 1)).status == 200


def test_a_bad_default_setting_is_refused_in_one_line(tmp_path):
    failed = run_streamdiv("serve", "--state-dir", tmp_path, "--listen", "127.0.0.1:0", "--set", "lamda=1")
    assert (failed.returncode, failed.stderr.count(b"\n")) == (1, 1)
    assert b'"lambda"' in failed.stderr


def test_a_change_that_raises_in_the_search_is_rejected_alone(tmp_path):
    with Daemon(tmp_path, env=FAULTS) as daemon:
        daemon.post(upserts("sick", 10))
        answer = daemon.post(poisoned("raises"))
        assert outcomes(answer) == ["accepted", "rejected", *["accepted"] * 4]
        assert "crashes the search (ZeroDivisionError" in answer.json()["lines"][1]["reason"]
        assert_reflects(daemon.selection("sick"), upserts("sick", 12))
        assert daemon.metrics()["streamdiv_round_crashes_total"] == 1


@pytest.mark.parametrize(
    ("item", "status", "cause"), [("segfaults", -signal.SIGSEGV, "SIGSEGV"), ("hangs", 70, "no progress for 3 s")]
)
def test_a_change_that_kills_or_stalls_the_process_does_so_only_once(tmp_path, item, status, cause):
    poison = poisoned(item)[1]
    with Daemon(tmp_path, "--stall-seconds", 3 if item == "hangs" else 300, env=FAULTS) as daemon:
        daemon.post(upserts("sick", 10))
        with pytest.raises(LOST):
            daemon.post(poison)
        assert daemon.wait() == status

        daemon.start()
        assert daemon.post([*upserts("well", 3), *upserts("sick", 11)[10:]]).json()["accepted"] == 4
        assert daemon.post(poison).json()["lines"][0]["reason"] == f"it crashes the search ({cause})"
        if item == "segfaults":
            assert outcomes(daemon.post({**poison, "id": "other bytes"})) == ["rejected"]
        assert_reflects(daemon.selection("sick"), upserts("sick", 11))


def test_sigterm_while_the_kernels_compile_exits_0(tmp_path):
    daemon = Daemon(tmp_path, env={"NUMBA_CACHE_DIR": tmp_path / "cold"})
    try:
        daemon.start(ready=False)
        assert daemon.get("/readyz").json()["reasons"]["daemon"] == "loading the search kernels"
        assert daemon.stop() == 0
    finally:
        daemon.kill()


def test_a_pool_whose_journalled_round_now_fails_harms_no_other(tmp_path):
    with Daemon(tmp_path) as daemon:
        daemon.post(poisoned("raises"))
        daemon.stop()
        daemon.env = FAULTS
        daemon.start()
        assert daemon.selection("well")["changes"] == 3
        answer = daemon.post([*upserts("sick", 1), {"pool": "sick", "type": "drop"}, *upserts("sick", 1)])
        assert outcomes(answer) == ["rejected", "accepted", "accepted"]
        assert "only drop is accepted" in answer.json()["lines"][0]["reason"]
