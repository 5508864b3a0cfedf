"""Workers come and go, and the pools follow."""

import os
import signal
import time

from tests.kafka.workload import POOLS, Workload, fault, owner
from tests.support.kafka_deployment import held, wait_shared
from tests.support.needs import free_port, wait_for


def restores(worker):
    return worker.metrics()["streamdiv_restores_total"]


def test_one_then_two_then_one_worker_under_load(deployment):
    workload = Workload(deployment)
    first = deployment.worker().start()
    with workload.flowing():
        workload.progress()
        second = deployment.worker().start()
        wait_shared([first, second], 4)
        workload.progress()
        assert second.metrics()["streamdiv_pools"] > 0
        assert second.stop() == 0
        wait_shared([first], 4)
        workload.progress()
    workload.audit()
    assert first.metrics()["streamdiv_pools"] == len(POOLS)


def test_a_rebalance_does_not_reload_what_stays_and_any_worker_serves_any_pool(deployment):
    workload = Workload(deployment)
    ports = [free_port(), free_port()]
    first, second = (
        deployment.worker("--advertise", f"http://127.0.0.1:{port}", "--kafka-session-seconds", 30, port=port)
        for port in ports
    )
    first.start()
    workload.settle(300)
    second.start()
    wait_shared([first, second], 4)
    assert (restores(first), restores(second)) == (4, 2)
    assert first.metrics()["streamdiv_pools"] + second.metrics()["streamdiv_pools"] == len(POOLS)
    assert sum(name.startswith("streamdiv_consumer_lag") for name in first.metrics()) == 4
    for worker in (first, second):
        assert {pool: worker.selection(pool) for pool in POOLS} == deployment.latest()

    workload.settle(100)
    latest = deployment.latest()
    for worker in (first, second):
        wait_for(lambda w=worker: {pool: w.selection(pool) for pool in POOLS} == latest, "the latest selections")
        # Only a pool's owner can explain an item, so half of these are passed to the advertised URL.
        assert {worker.get(f"/v1/pools/{pool}/items/i0").status for pool in POOLS} == {200}

    deployment.produce([{"pool": pool, "type": "drop"} for pool in POOLS])
    for worker in (first, second):
        wait_for(lambda w=worker: w.get("/v1/pools").json()["pools"] == [], "every pool to go")


def test_a_spare_that_has_long_been_idle_takes_over(deployment):
    workload = Workload(deployment)
    # The poll interval, past which a consumer that does not poll leaves its group, is the timeout plus the session.
    quick = "--kafka-partitions", 1, "--kafka-timeout-seconds", 3
    workers = [deployment.worker(*quick).start() for _ in range(2)]
    wait_shared(workers, 1)
    spare, active = sorted(workers, key=held)
    idle_since = time.monotonic()
    with workload.flowing():
        while time.monotonic() - idle_since < 7:
            workload.progress()
        active.kill()
        workload.progress()
    workload.audit()
    assert held(spare) == 1


def test_an_owner_frozen_in_a_transaction_commits_nothing_when_it_wakes(deployment, tmp_path):
    def offsets(isolation):
        return {message.offset() for message in deployment.read("selections", isolation)}

    workload, flag = Workload(deployment), tmp_path / "freeze"
    stale = deployment.worker("--kafka-partitions", 1, env=fault("freeze_before_commit", flag)).start()
    with workload.flowing():
        workload.progress()
        flag.touch()
        os.waitpid(stale.process.pid, os.WUNTRACED)
        doomed = wait_for(lambda: offsets("read_uncommitted") - offsets("read_committed"), "the open transaction")
        heir = deployment.worker("--kafka-session-seconds", 30).start()
        workload.progress()
        stale.signal(signal.SIGCONT)
        assert "Fenced" in stale.wait_for_log("giving up the partition")["reason"]
        wait_for(lambda: held(stale) == 0, "it to rejoin")
        wait_shared([stale, heir], 1)
        workload.progress()
    workload.audit()
    assert not [entry for entry in stale.logs() if entry["level"] == "error"]
    assert not doomed & offsets("read_committed")
    assert (stale.metrics()["streamdiv_pools"], held(heir), restores(heir)) == (0, 1, 1)


def test_workers_join_during_a_slow_restore(deployment, tmp_path):
    workload, flag = Workload(deployment), tmp_path / "slow"
    first = deployment.worker(env=fault("slow_restore", flag)).start()
    workload.settle(300)
    assert first.stop() == 0
    flag.touch()
    first.start(ready=False).wait_for_log("a restore is under way")
    with workload.flowing():
        others = [deployment.worker().start() for _ in range(2)]
        # It has kept its place in the group, though its restore has outlasted a session.
        wait_for(lambda: sorted(map(held, [first, *others])) == [1, 1, 2], "even shares")
        assert first.get("/readyz").status == 503
        flag.unlink()
        workload.progress()
    workload.audit()
    wait_shared([first, *others], 4)
    assert sum(worker.metrics()["streamdiv_pools"] for worker in [first, *others]) == len(POOLS)


def test_no_pool_splits_when_topics_gain_partitions(deployment):
    workload = Workload(deployment)
    deployment.create("changes", 2)
    worker = deployment.worker().start()
    workload.settle(300)
    deployment.grow("changes", 5)
    workload.settle(300)
    assert {message.partition() for message in deployment.read("changes")} == set(range(5))
    assert restores(worker) == 2

    assert worker.stop() == 0
    for role in ("journal", "routed", "selections"):
        deployment.grow(role, 7)
    worker.start()
    workload.settle(300)
    workload.audit()
    assert held(worker) == 2
    assert all(each.partition() == owner(each.key().decode(), 2) for each in deployment.read("selections"))


def test_misplaced_changes_reach_one_owner_once_through_a_crash(deployment):
    workload = Workload(deployment)
    workers = [deployment.worker().start() for _ in range(2)]
    wait_shared(workers, 4)
    # A pool's order holds within one input partition, so each way of sending is waited for before the next.
    workload.settle(300)
    workload.settle(300, keyed=False, partition=1)
    workload.send(5000, settings={"partitioner": "consistent_random"})
    workers[0].kill()
    workload.audit()
    assert all(each.partition() == owner(each.key().decode()) for each in deployment.read("selections"))
    assert deployment.read("routed")
