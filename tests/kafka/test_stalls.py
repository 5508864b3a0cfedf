"""A partition that has work and commits nothing says so, and the known causes of that are mended."""

import json
import signal
import socket
import subprocess
import time

import pytest
import yaml

from tests.deploy.support import DEPLOY, validate
from tests.kafka.workload import POOLS, Workload, fault, owner, pool_of
from tests.support.kafka import GUEST, PASSWORD, Kafka, java
from tests.support.kafka_deployment import Deployment, last_line, start_all, wait_shared
from tests.support.needs import wait_for

ONE = "--kafka-partitions", 1
QUICK = "--kafka-timeout-seconds", 2


def wait_reason(worker, words):
    """Until /readyz answers 503, with these words as a partition's reason."""

    def told():
        answer = worker.get("/readyz")
        return answer.status == 503 and words in answer.json()["reasons"].get("commits of partition 0", "")

    wait_for(told, f"/readyz to say {words!r}")


def lag(deployment, worker):
    return worker.metrics()[f'streamdiv_consumer_lag{{partition="0",topic="{deployment.topic("changes")}"}}']


def check_alert(worker, folder):
    """The shipped rules fire if the worker's metrics stay as they are now."""
    first = worker.metrics()
    time.sleep(0.2)
    metrics, progress = worker.metrics(), "streamdiv_last_progress_timestamp_seconds"
    assert metrics[progress] == pytest.approx(first[progress], abs=0.1)
    # promtool's clock starts at 0.
    metrics[progress] -= time.time()
    target = {"job": "streamdiv", "instance": "a"}
    series = [
        {"series": f'{name}{{job="streamdiv",instance="a"}}', "values": f"{metrics[name]:.3f}+0x20"}
        for name in (progress, "streamdiv_ready")
    ]
    alerts = {
        "StreamdivStalled": ("4m", "a has work and makes no progress."),
        "StreamdivRestoreStuck": ("11m", "a does not get ready. Its /readyz says why."),
    }
    checks = [
        {
            "alertname": name,
            "eval_time": when,
            "exp_alerts": [{"exp_labels": target | {"severity": "critical"}, "exp_annotations": {"summary": summary}}],
        }
        for name, (when, summary) in alerts.items()
    ]
    tests = [{"interval": "1m", "input_series": series, "alert_rule_test": checks}]
    rules = [str(DEPLOY / "prometheus" / "alerts.yml")]
    (folder / "stall.yml").write_text(yaml.safe_dump({"rule_files": rules, "tests": tests}))
    validate("promtool", "test", "rules", folder / "stall.yml")


def test_a_commit_that_fails_for_ever_shows_everywhere_until_it_is_mended(deployment, tmp_path):
    """The rejected topic refuses every record, while a commit of offsets alone would go through."""
    workload, worker = Workload(deployment), deployment.worker(*ONE, env=fault("rejections_from_the_future")).start()
    workload.settle(50)
    deployment.produce([b"not json"] * 3)
    words = f"INVALID_TIMESTAMP for {deployment.topic('rejected')}"
    wait_reason(worker, words)
    assert any(words in entry.get("reason", "") for entry in worker.logs())
    wait_for(lambda: lag(deployment, worker) == 3, "the lag to count what was read but not committed")
    # It is not ready between a restore and the next failure either.
    restores = worker.metrics()["streamdiv_restores_total"]
    while worker.metrics()["streamdiv_restores_total"] < restores + 2:
        assert (worker.get("/readyz").status, lag(deployment, worker)) == (503, 3)
        time.sleep(0.01)
    check_alert(worker, tmp_path)

    deployment.configure("rejected", {"message.timestamp.after.max.ms": "86400000"})
    worker.wait_ready()
    wait_for(lambda: lag(deployment, worker) == 0, "the lag to go")
    assert worker.metrics()["streamdiv_last_progress_timestamp_seconds"] > time.time() - 60
    assert len(deployment.read("rejected")) == 3
    workload.audit()


def test_a_commit_under_a_quota_takes_as_long_as_it_needs_and_shows_meanwhile(kafka, deployment, tmp_path):
    """A higher quota than 200 kB/s and a shorter timeout than usual, so as not to take a minute."""
    for kind in ("TOPIC", "GROUP", "TRANSACTIONAL_ID"):
        deployment.allow(GUEST, kind, "ALL")
    quota = "--alter", "--entity-type=users", f"--entity-name={GUEST}", f"--bootstrap-server={kafka.address}"
    login = "--kafka", kafka.addresses["SASL_PLAINTEXT"], "--kafka-sasl", "PLAIN", "--kafka-username", GUEST
    worker = deployment.worker(*ONE, *QUICK, *login, env={"STREAMDIV_KAFKA_PASSWORD": PASSWORD}).start()
    subprocess.run(java("kafka.admin.ConfigCommand", *quota, "--add-config=producer_byte_rate=700000"), check=True)
    events = [{"type": "upsert", "item": f"i{n}", "meta": {"text": "x" * 16_000}} for n in range(690)]
    change = {"type": "batch", "events": events}
    assert len(json.dumps(change)) > 11 * 10**6
    deployment.produce([change], {"message.max.bytes": 2**24})

    wait_reason(worker, "over its quota")
    assert lag(deployment, worker) == 1
    check_alert(worker, tmp_path)
    assert "over its quota" in worker.wait_for_log("stalled")["cause"]
    deployment.wait_applied(1)
    worker.wait_ready()
    assert worker.metrics()["streamdiv_kafka_failures_total"] == 0


def test_a_changes_topic_that_is_made_again_with_fewer_partitions(deployment):
    workload, worker = Workload(deployment), deployment.worker().start()
    workload.settle(200)
    assert worker.stop() == 0
    deployment.delete("changes")
    deployment.create("changes", 1)
    skipping = deployment.worker("--kafka-skip-aged-out").start()
    assert {owner(pool) for pool in POOLS} == {0, 1, 2, 3}
    workload.settle(100)
    assert sum("it no longer exists" in entry["event"] for entry in skipping.logs()) == 3
    # Partitions that come back are read from their start.
    deployment.grow("changes", 4)
    workload.settle(100)
    workload.audit()
    assert skipping.metrics()["streamdiv_kafka_failures_total"] == 0

    assert skipping.stop() == 0
    deployment.delete("changes")
    deployment.create("changes", 1)
    deployment.produce([{"pool": pool_of(0), "type": "optimize"}] * 300)
    assert worker.launch().wait() == 1
    assert last_line(worker).endswith("no longer exists. To go on without it, start once with --kafka-skip-aged-out")


def test_a_topic_that_is_deleted_under_a_worker_is_not_made_by_accident(kafka, tmp_path):
    """Side by side, since each takes seconds to notice."""
    roles = "changes", "selections", "rejected", "journal", "routed"
    with Deployment(kafka, tmp_path, "--kafka-partitions", 2) as deployment:
        workers = {role: deployment.worker("--name", f"{deployment.name}.{role}") for role in roles}
        start_all(workers.values())
        for role in roles:
            deployment.delete(f"{role}.{role}")
            if role != "changes":
                deployment.produce([b"not json", {"type": "optimize"}], role=f"{role}.changes")
        for role, worker in workers.items():
            assert worker.wait() == 1
            assert f"the topic {deployment.topic(role)}.{role} was deleted while in use" in last_line(worker)
            assert not deployment.partitions(f"{role}.{role}")

        # Another client makes it again, with the broker's defaults. A new start mends what it can.
        worker = workers["rejected"].start()
        deployment.delete("rejected.rejected")
        deployment.create("rejected.rejected", 1)
        assert worker.wait() == 1
        assert "made again with 1 of its 2 partitions" in last_line(worker)


def test_a_journal_that_is_replaced_under_a_worker_takes_no_commit(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    worker.signal(signal.SIGSTOP)
    deployment.delete("journal")
    deployment.create("journal", 1, {"cleanup.policy": "compact"})
    worker.signal(signal.SIGCONT)
    workload.send(10)
    assert worker.wait() == 1
    assert f"the topic {deployment.topic('journal')} was replaced or cut while in use" in last_line(worker)
    assert deployment.applied() == 200


def test_a_selections_topic_that_began_with_fewer_partitions_may_grow(deployment):
    deployment.create("selections", 1, {"cleanup.policy": "compact"})
    workload, first = Workload(deployment), deployment.worker().start()
    workload.settle(200)
    assert first.stop() == 0
    deployment.grow("selections", 4)
    workers = [first, deployment.worker()]
    start_all(workers)
    wait_shared(workers, 4)
    for worker in workers:
        assert {pool: worker.selection(pool) for pool in POOLS} == deployment.latest()

    deployment.produce([{"pool": pool, "type": "drop"} for pool in POOLS])
    for worker in workers:
        wait_for(lambda w=worker: w.get("/v1/pools").json()["pools"] == [], "every pool to go")
    # What compaction will leave.
    assert not any({(each.partition(), each.key()): each.value() for each in deployment.read("selections")}.values())


def test_a_silent_address_among_the_brokers_is_passed_over(kafka, deployment):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        brokers = f"127.0.0.1:{silent.getsockname()[1]},{kafka.address}"
        worker = deployment.worker("--kafka", brokers, *QUICK).start()
        assert sum("does not answer" in entry.get("reason", "") for entry in worker.logs()) <= 1


def test_too_few_brokers_for_transactions_is_named(tmp_path):
    kafka = Kafka(tmp_path / "kafka", settings={"transaction.state.log.replication.factor": 3})
    with kafka, Deployment(kafka, tmp_path) as deployment:
        worker = deployment.worker(*ONE, *QUICK).start(ready=False)
        wait_reason(worker, "fewer brokers are up than their transaction.state.log.replication.factor")
        assert "COORDINATOR_NOT_AVAILABLE" in worker.wait_for_log("giving up the partition")["reason"]
