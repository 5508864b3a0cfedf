"""Replays of what a real daemon journalled, and of a real topic."""

import asyncio
import json
from datetime import UTC, datetime
from uuid import uuid4

import msgspec
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from streamdiv.lab.workloads import Shape, simulate
from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from streamdiv.schema.exported import EXPORT_VERSION, RoundLine, SnapshotLine
from tests.support.daemon import Daemon, run_streamdiv
from tests.support.kafka import kafka  # noqa: F401 (a fixture)


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    """An exported log, and the bytes of the selections that the daemon published."""
    log = list(simulate("churn", changes=30, pools=2, shape=Shape(items=60, dimensions=8)))
    log.insert(20, {"pool": "churn-1", "type": "optimize", "budget": 5000})
    published = set()
    with Daemon(tmp_path_factory.mktemp("daemon"), "--set", "diversity=0.7") as daemon:
        for start in range(0, len(log), 5):
            assert daemon.post(log[start : start + 5]).status == 200
            published |= {daemon.get(f"/v1/pools/churn-{pool}").body.decode().strip() for pool in (1, 2)}
        return run_streamdiv("export", "--state-dir", daemon.state, check=True).stdout, published


def test_an_exported_log_gives_the_published_selections_byte_for_byte(cli, save, journal):
    exported, published = journal
    result = cli("replay", save(exported), "--round-size", 3)
    lines = result.out.splitlines()
    assert result.status == 0
    assert len(lines) == exported.count(b'"type":"round"') > 20
    assert f"Same as published: {len(lines)} of {len(lines)} selections." in result.err
    # A pool's first round may be inside its snapshot.
    assert {line for line in published if json.loads(line)["seq"] > 1} <= set(lines)


def test_an_exported_log_keeps_its_rounds_under_other_settings(cli, save, journal):
    same, other = (cli("replay", save(journal[0]), *words).lines for words in ([], ["--set", "k=3"]))
    assert [line["changes"] for line in other] == [line["changes"] for line in same]
    assert {len(line["items"]) for line in other} == {3}
    compared = cli("compare", "file", "--sweep", "k=3,5", "--seeds", 2, "--jobs", 1)
    assert (compared.status, "k=5" in compared.out) == (0, True)


def test_a_selection_unlike_the_published_one_is_pointed_out(cli, save, journal, caplog):
    result = cli("replay", save(journal[0].replace(b'"evaluations":5000', b'"evaluations":5001')))
    assert f"Same as published: {len(result.lines) - 1} of" in result.err
    assert 'of pool "churn-1" is not the one that was published' in caplog.text


def test_a_round_that_was_cut_short_and_a_snapshot_in_parts(cli, save):
    core = PoolCore("paper")
    core.apply(convert_change(next(simulate(shape=Shape(items=60)))))
    data, shared = core.snapshot(), {"version": EXPORT_VERSION, "pool": "paper"}
    cut = core.optimize(10**9, halt=lambda spent: spent > 0)
    first, second, last = (
        msgspec.json.encode(line) + b"\n"
        for line in (
            SnapshotLine(**shared, part=0, parts=2, data=data[:100]),
            SnapshotLine(**shared, part=1, parts=2, data=data[100:]),
            RoundLine(**shared, budget=10**9, halted=True, selection=cut),
        )
    )
    assert cli("replay", save(first + second + last)).out.encode() == msgspec.json.encode(cut) + b"\n"
    damaged = {
        first: "ends inside the snapshot",
        second + last: 'line 1: the snapshot of pool "paper" has part 1 where part 0 should be',
        first.replace(b'"parts":2', b'"parts":1'): "cannot be restored",
        last: "has no snapshot before it",
    }
    for log, cause in damaged.items():
        result = cli("replay", save(log))
        assert (result.status, result.out, cause in result.err) == (1, "", True)


def test_a_topic_between_offsets_or_times(cli, kafka):  # noqa: F811 (the fixture)
    name, now = uuid4().hex, int(datetime.now(UTC).timestamp())
    values = [json.dumps({"type": "upsert", "item": item}).encode() for item in "abcd"]
    values.insert(3, None)

    async def administer(work):
        admin = AIOKafkaAdminClient(bootstrap_servers=kafka.address)
        await admin.start()
        try:
            return await work(admin)
        finally:
            await admin.close()

    async def produce(admin):
        await admin.create_topics([NewTopic(f"{name}.changes", 1, 1)])
        async with AIOKafkaProducer(bootstrap_servers=kafka.address) as producer:
            for second, value in enumerate(values):
                await producer.send_and_wait(f"{name}.changes", value, b"news", timestamp_ms=(now + second) * 1000)

    def added(*words):
        result = cli("replay", "--kafka", kafka.address, *words)
        assert {line["pool"] for line in result.lines} == {"news"}
        return "".join(line["added"][0] for line in result.lines), result

    def at(second):
        return datetime.fromtimestamp(now + second, UTC).isoformat()

    asyncio.run(administer(produce))
    groups = asyncio.run(administer(AIOKafkaAdminClient.list_consumer_groups))
    items, whole = added("--name", name)
    assert (items, whole.status) == ("abcd", 1)
    assert f"{name}.changes, partition 0, offset 3: rejected: the message has no value" in whole.err
    assert added("--topic", f"{name}.changes", "--from", 1, "--until", 3)[0] == "bc"
    assert added("--name", name, "--from", at(1), "--until", at(3))[0] == "bc"
    assert asyncio.run(administer(AIOKafkaAdminClient.list_consumer_groups)) == groups
