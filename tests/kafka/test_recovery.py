"""A worker dies, or finds its topics in a state that it did not leave them in."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from aiokafka.record.memory_records import MemoryRecords

from streamdiv.service.journal.records import Kind, unpack_chunk
from tests.kafka.workload import POOLS, Workload, fault
from tests.support.kafka_deployment import last_line
from tests.support.needs import wait_for

ONE = "--kafka-partitions", 1
TIMEOUT = {"message.timeout.ms": 60_000}


def journal_records(deployment, isolation="read_committed"):
    return [(message.key(), message.value()) for message in deployment.read("journal", isolation)]


def open_transaction(deployment, transactional_id, client):
    producer = deployment.producer({"transactional.id": transactional_id, "client.id": client} | TIMEOUT)
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(deployment.topic("journal"), b"never committed", b"checkpoint", headers={"owners": "1"})
    assert producer.flush(60) == 0
    return producer


def has_empty_control_batch(deployment):
    """No client shows one, so this looks in the broker's files."""
    for path in (deployment.kafka.folder / "data-0" / f"{deployment.topic('journal')}-0").glob("*.log"):
        with suppress(FileNotFoundError):
            batches = MemoryRecords(path.read_bytes())
            while batches.has_next():
                if (batch := batches.next_batch()).is_control_batch and not list(batch):
                    return True
    return False


@pytest.mark.parametrize("moment", ["before", "during", "after"])
def test_kill_9_at_the_first_snapshot(deployment, moment):
    # 10 MB as float32, and half of that as JSON.
    vectors = [[1] * number + [0] * (8000 - number) for number in range(1, 321)]
    changes = [{"type": "upsert", "item": f"i{n}", "relevance": 1, "vector": each} for n, each in enumerate(vectors)]
    changes += [{"type": "relevance", "item": f"i{number % 7}", "delta": 1} for number in range(50)]
    victim = deployment.worker(*ONE, env=fault(f"kill_at_snapshot {moment}")).start()
    deployment.produce([{"type": "batch", "events": changes[:320]}, *changes[320:]], {"message.max.bytes": 10**7})
    assert victim.wait() == -signal.SIGKILL

    chunks = [unpack_chunk(key, value) for key, value in journal_records(deployment) if value and b"/" in key]
    written = [chunk for chunk in chunks if chunk.kind == Kind.SNAPSHOT and chunk.number]
    assert moment == ("before" if not written else "during" if len(written) < written[0].parts else "after")

    deployment.worker().start()
    deployment.produce(changes[320:])
    deployment.audit([{"type": "batch", "events": changes[:320]}, *changes[320:] * 2], rivals=0)


def test_a_journal_that_ends_in_a_commit_an_abort_or_an_open_transaction(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    for ending in ("commit", "abort", "open"):
        assert worker.stop() == 0
        before = dict(deployment.latest())
        if ending != "commit":
            owner = open_transaction(deployment, f"{deployment.name}.journal-0", ending)
            if ending == "abort":
                owner.abort_transaction()
        worker.start()
        assert {pool: worker.selection(pool) for pool in POOLS} == before
        workload.settle(50)
    workload.audit()


def test_a_journal_that_is_empty_above_offset_0_is_rebuilt_from_the_changes(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    assert worker.stop() == 0
    deployment.configure("journal", {"cleanup.policy": "delete"})
    assert deployment.delete_records("journal", 0) > 0
    deployment.configure("journal", {"cleanup.policy": "compact"})
    deployment.selections().clear()
    worker.start()
    workload.send(50)
    workload.audit()


def test_a_journal_that_was_compacted_hard(deployment):
    eager = {"segment.ms": "50", "delete.retention.ms": "1", "min.cleanable.dirty.ratio": "0"}
    deployment.create("journal", 1, {"cleanup.policy": "compact"} | eager)
    workload, worker = Workload(deployment), deployment.worker("--snapshot-bytes", 2000).start()
    # A producer that is fenced and never writes again leaves the marker that the cleaner empties but keeps.
    open_transaction(deployment, f"{deployment.name}-other", "first")
    deployment.producer({"transactional.id": f"{deployment.name}-other"} | TIMEOUT).init_transactions()
    deployment.produce([{"pool": "gone", "type": "upsert", "item": "a"}, {"pool": "gone", "type": "drop"}])
    workload.settle(200)

    def cleaned():
        # The cleaner passes again only when there is something new, and empties markers on its second pass.
        workload.settle(10)
        return has_empty_control_batch(deployment) and all(
            b"gone/" not in key for key, _ in journal_records(deployment)
        )

    wait_for(cleaned, "the cleaner to empty a marker and remove the tombstones")
    worker.kill()
    worker.start()
    workload.send(50)
    wait_for(lambda: sum(deployment.latest()[pool]["changes"] for pool in POOLS) == len(workload.sent), "the rest")
    deployment.selections()[:] = [each for each in deployment.selections() if each["pool"] != "gone"]
    workload.audit()
    assert worker.selection("gone") is None


def test_sigterm_during_a_restore_writes_nothing(deployment, tmp_path):
    workload, flag = Workload(deployment), tmp_path / "slow"
    worker = deployment.worker(*ONE, env=fault("slow_restore", flag)).start()
    workload.settle(200)
    assert worker.stop() == 0
    before = journal_records(deployment, "read_uncommitted")
    workload.send(50)
    flag.touch()
    worker.start(ready=False).wait_for_log("a restore is under way")
    worker.signal(signal.SIGTERM)
    worker.wait_for_log("stopping")
    flag.unlink()
    assert worker.wait() == 0
    assert journal_records(deployment, "read_uncommitted") == before
    worker.start()
    workload.audit()


def test_unread_input_that_aged_out_is_an_error_with_a_way_on(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    assert worker.stop() == 0
    deployment.produce([{"pool": POOLS[0], "type": "relevance", "item": "i0", "delta": 100}] * 30)
    deployment.delete_records("changes", 0)
    workload.send(50)

    assert worker.launch().wait() == 1
    assert last_line(worker) == (
        f"streamdiv: {deployment.topic('changes')} partition 0: offsets 200 to 229 aged out before they were applied. "
        "To go on from offset 230, start once with --kafka-skip-aged-out"
    )
    assert deployment.applied() == 200

    skipping = deployment.worker("--kafka-skip-aged-out").start()
    skipping.wait_for_log("going on although offsets 200 to 229 aged out")
    workload.audit()
    assert skipping.stop() == 0
    # What was read may go at any time.
    deployment.delete_records("changes", 0)
    worker.start()
    workload.send(10)
    workload.audit()


def test_a_changes_topic_that_was_replaced_is_an_error(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    assert worker.stop() == 0
    deployment.delete("changes")
    assert worker.launch().wait() == 1
    assert "the journal has read to offset 200 but it ends at 0" in last_line(worker)


def test_a_journal_limit_below_a_record_commits_nothing(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    source = deployment.topic("changes"), 0
    wait_for(lambda: deployment.group_offsets().get(source) == 200, "the group's offset")
    deployment.configure("journal", {"max.message.bytes": "5000"})
    workload.sent.append({"pool": POOLS[0], "type": "upsert", "item": "i0", "meta": {"text": "x" * 10_000}})
    deployment.produce(workload.sent[-1:])

    assert worker.wait() == 1
    assert f"the topic {deployment.topic('journal')} refuses a record" in last_line(worker)
    assert (deployment.applied(), deployment.group_offsets()[source]) == (200, 200)
    assert worker.launch().wait() == 1
    assert "has max.message.bytes=5000; raise it to at least" in last_line(worker)

    deployment.configure("journal", {"max.message.bytes": "1048576"})
    worker.start()
    workload.audit()


def test_a_damaged_journal_is_named_and_left_alone(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    workload.settle(200)
    assert worker.stop() == 0
    key, value = next(record for record in reversed(journal_records(deployment)) if b"/" in record[0] and record[1])
    deployment.produce([value[:-1] + bytes([value[-1] ^ 1])], role="journal", key=key)
    before = journal_records(deployment)
    assert worker.launch().wait() == 1
    assert f'journal partition 0: journal record "{key.decode()}" fails its checksum' in last_line(worker)
    assert journal_records(deployment) == before

    # The documented way on.
    pool = key.rpartition(b"/")[0]
    for each in {each for each, _ in before if each.startswith(pool + b"/")}:
        deployment.produce([None], role="journal", key=each)
    worker.start()
    assert {name for name in POOLS if not worker.selection(name)} == {pool.decode()}


def test_a_consumer_that_stalls_is_replaced(deployment, tmp_path):
    workload, flag = Workload(deployment), tmp_path / "deaf"
    worker = deployment.worker(*ONE, "--kafka-timeout-seconds", 3, env=fault("deaf_consumers", flag)).start()
    workload.settle(200)
    flag.touch()
    wait_for(lambda: not flag.exists(), "the consumer to go deaf")
    workload.send(50)
    lag = f'streamdiv_consumer_lag{{partition="0",topic="{deployment.topic("changes")}"}}'
    wait_for(lambda: worker.metrics()[lag] == 50, "the lag to show")
    assert "has records, but none came for 3 s" in worker.wait_for_log("reading again")["reason"]
    workload.audit()


def test_a_huge_budget_holds_up_neither_its_partition_nor_a_shutdown(deployment):
    workload, worker = Workload(deployment), deployment.worker(*ONE).start()
    slow = Workload(deployment, ["slow"])
    slow.settle(50)
    slow.sent.append({"pool": "slow", "type": "optimize", "budget": 10**10})
    deployment.produce(slow.sent[-1:])
    workload.send(200)
    deployment.wait_applied(250)
    slow.send(5)
    workload.send(100)
    deployment.wait_applied(350)
    assert worker.stop() == 0
    assert deployment.latest()["slow"]["evaluations"] < 10**10
    # The changes that waited lie among others that are done, and only they are read again.
    worker.start()
    deployment.audit(slow.sent + workload.sent)


def test_a_round_that_crashes_loses_no_earlier_one(deployment):
    workload = Workload(deployment, ["only"])
    worker = deployment.worker(*ONE, env=fault("crash_some_rounds")).start()
    for _ in range(7):
        workload.settle(5)
    workload.audit()
    assert worker.metrics()["streamdiv_round_crashes_total"] > 0


def test_a_retry_across_a_drop_changes_nothing_after_a_restart(deployment):
    old = [{"type": "upsert", "item": "a", "id": 1}, {"type": "drop", "id": 2}]
    worker = deployment.worker(*ONE).start()
    deployment.produce(old)
    wait_for(lambda: any(message.value() is None for message in deployment.read("selections")), "the drop")
    worker.kill()
    worker.start()
    deployment.produce([{"type": "upsert", "item": "b"}, *old, {"type": "upsert", "item": "c"}])
    wait_for(lambda: any("c" in each["items"] for each in deployment.selections()), "the last change")
    assert sorted(deployment.latest()["default"]["items"]) == ["b", "c"]


def test_sigterm_lets_a_post_in_flight_finish(deployment):
    worker = deployment.worker(*ONE, env=fault("slow_intake")).start()
    with ThreadPoolExecutor() as threads:
        answer = threads.submit(worker.post, {"type": "optimize"})
        worker.wait_for_log("a change is on its way")
        assert worker.stop() == 0
    assert (answer.result().status, len(deployment.read("changes"))) == (202, 1)


def test_a_queue_too_long_for_a_checkpoint_is_refused(deployment):
    worker = deployment.worker("--max-queue-changes", 10**6)
    assert worker.launch().wait() == 1
    assert "1,000,000 is too many with Kafka" in last_line(worker)
