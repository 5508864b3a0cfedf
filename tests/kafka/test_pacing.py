"""A busy worker's partitions rest between reads. The faults stretch each wait, so that nothing here is timed."""

from streamdiv.service.kafka import pacing
from tests.kafka.workload import Workload, fault
from tests.support.needs import wait_for

ONE = "--kafka-partitions", 1


def wait_lag(deployment, worker, count):
    series = f'streamdiv_consumer_lag{{partition="0",topic="{deployment.topic("changes")}"}}'
    wait_for(lambda: worker.metrics()[series] >= count, f"a lag of {count}")


def test_a_worker_is_busy_by_its_latest_use_of_the_core(monkeypatch):
    clocks = {"wall": 100.0, "cpu": 7.0}
    monkeypatch.setattr("streamdiv.service.runtime.load.monotonic", lambda: clocks["wall"])
    monkeypatch.setattr(pacing, "thread_time", lambda: clocks["cpu"])
    load, answers = pacing.loop_load(), []
    for seconds, share in (0.01, 1), (0.3, 0.5), (0.01, 0), (0.3, 0.05), (0.3, 0.2), (3600, 0.01):
        clocks["wall"] += seconds
        clocks["cpu"] += seconds * share
        answers.append(load.is_busy())
    assert answers == [False, True, True, False, True, False]


def test_a_worker_that_is_not_busy_never_rests(deployment):
    workload = Workload(deployment, ["only"])
    deployment.worker(*ONE, env=fault("endless_interval idle")).start()
    for _ in range(3):
        workload.settle(1)
    assert deployment.latest()["only"]["seq"] == 3


def test_a_backlog_is_read_without_a_rest_and_a_rest_does_not_hold_up_a_shutdown(deployment):
    workload = Workload(deployment, ["only"])
    deployment.create("changes", 1)
    workload.send(10_000)
    worker = deployment.worker(env=fault("endless_interval busy")).start()
    workload.settle()
    workload.send(5)
    wait_lag(deployment, worker, 5)
    assert (worker.stop(), deployment.applied()) == (0, 10_000)


def test_changes_that_arrive_during_a_commit_share_a_round(deployment, tmp_path):
    workload, flag = Workload(deployment, ["only"]), tmp_path / "hold"
    worker = deployment.worker(*ONE, env=fault("hold_commits", flag)).start()
    flag.touch()
    workload.send(1)
    worker.wait_for_log("a commit is held")
    for count in range(2, 6):
        workload.send(1)
        wait_lag(deployment, worker, count)
    flag.unlink()
    workload.audit()
    # The first change's round may have missed its beat, and then one more read came before the commit.
    assert deployment.latest()["only"]["seq"] <= 3
