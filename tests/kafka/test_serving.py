"""One worker on a real broker: what goes in, and what comes out."""

import asyncio
import json
import subprocess

import pytest
from aiokafka import AIOKafkaProducer

from tests.kafka.workload import POOLS, Workload, owner
from tests.support.daemon import run_streamdiv
from tests.support.kafka import java
from tests.support.kafka_deployment import Deployment, stream
from tests.support.needs import shared, wait_for


def upsert(pool, item, relevance=1, **more):
    return {"pool": pool, "type": "upsert", "item": item, "relevance": relevance, **more}


def wait_changes(deployment, pool, count):
    wait_for(lambda: deployment.latest().get(pool, {}).get("changes", 0) >= count, f"{count} changes of {pool}")
    return deployment.latest()[pool]


def wait_rejected(deployment, key, count):
    def found():
        messages = [message for message in deployment.read("rejected") if message.key() == key]
        return len(messages) >= count and messages

    return wait_for(found, f"{count} rejections")


@pytest.fixture(scope="module")
def served(kafka, tmp_path_factory):
    """Tests that share this keep to pools of their own."""
    with Deployment(kafka, tmp_path_factory.mktemp("served")) as deployment:
        deployment.worker().start()
        yield deployment


def test_topics_are_created(served):
    policies = {"changes": "delete", "routed": "delete", "rejected": "delete", "selections": "compact"}
    for role, policy in (policies | {"journal": "compact"}).items():
        assert (served.partitions(role), served.settings(role)["cleanup.policy"]) == (4, policy)


def test_each_change_has_its_own_round_when_the_worker_keeps_up(served):
    for number in range(1, 6):
        served.produce([upsert("calm", f"i{number}")])
        assert wait_changes(served, "calm", number)["seq"] == number
    published = [message for message in served.read("selections") if message.key() == b"calm"]
    assert {message.partition() for message in published} == {owner("calm")}
    wait_for(lambda: served.workers[0].get("/v1/pools/calm").body.strip() == published[-1].value(), "HTTP to agree")


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_codec_is_read(served, codec):
    changes = [upsert(codec, f"i{number}", number, meta={"title": "again " * 50}) for number in range(30)]
    served.produce(changes, {"compression.type": codec, "linger.ms": 100})
    assert set(wait_changes(served, codec, 30)["items"]) == {f"i{number}" for number in range(20, 30)}


def test_the_key_names_the_pool_unless_the_change_does(served):
    served.produce([b'{"type":"upsert","item":"a"}', upsert("named", "b")], key="keyed")
    served.produce([b'{"type":"upsert","item":"c"}'])
    assert [wait_changes(served, pool, 1)["items"] for pool in ("keyed", "named", "default")] == [["a"], ["b"], ["c"]]


def test_bad_messages_are_set_aside_with_a_reason_and_the_next_is_applied(served):
    zero = json.dumps(upsert("bad", "z", vector=[0, 0])).encode()
    bad = {None: "no value", b"": "empty", b'{"type":': "not valid JSON", b'{"a":"\xff"}': "UTF-8", zero: "zero"}
    for number, message in enumerate(bad):
        served.produce([message, upsert("bad", f"i{number}", vector=[1, number])], key="bad")
    assert wait_changes(served, "bad", 5)["changes"] == 5
    originals = {message.offset(): message for message in served.read("changes") if message.key() == b"bad"}
    rejected = wait_rejected(served, b"bad", 5)
    assert [message.value() for message in rejected] == list(bad)
    for message in rejected:
        headers = {name: value.decode() for name, value in message.headers()}
        assert bad[message.value()] in headers["reason"]
        assert (headers["topic"], int(headers["partition"])) == (served.topic("changes"), owner("bad"))
        assert originals[int(headers["offset"])].value() == message.value()


def test_a_routed_rejection_names_where_the_user_put_it(served):
    elsewhere = (owner("astray") + 1) % 4
    served.produce([upsert("astray", "z", vector=[0, 0])], partition=elsewhere)
    (message,) = wait_rejected(served, b"astray", 1)
    headers = dict(message.headers())
    assert (headers["topic"], headers["partition"]) == (served.topic("changes").encode(), b"%d" % elsewhere)


def test_a_huge_rejection_is_cut_and_stalls_nothing(served):
    junk = b"[" * 3_000_000
    served.produce([junk, upsert("huge", "a")], {"message.max.bytes": 4_000_000}, key="huge")
    wait_changes(served, "huge", 1)
    (message,) = wait_rejected(served, b"huge", 1)
    assert dict(message.headers())["cut-from"] == b"3000000"
    assert 1_000_000 < len(message.value()) < 2**20
    assert junk.startswith(message.value())


def test_a_change_of_several_megabytes_is_routed_and_journalled(served):
    events = [{"type": "upsert", "item": f"i{number}", "meta": {"text": "x" * 1000}} for number in range(3000)]
    change = {"pool": "bulk", "type": "batch", "events": events}
    served.produce([change], {"message.max.bytes": 4_000_000}, partition=(owner("bulk") + 1) % 4)
    assert len(wait_changes(served, "bulk", 1)["items"]) == 10


def test_changes_of_an_aborted_transaction_are_not_applied(served):
    producer = served.producer({"transactional.id": f"{served.name}-user", "message.timeout.ms": 60_000})
    producer.init_transactions()
    for item, end in (("aborted", producer.abort_transaction), ("committed", producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce(served.topic("changes"), json.dumps(upsert("atomic", item)), "atomic")
        producer.flush()
        end()
    assert wait_changes(served, "atomic", 1)["items"] == ["committed"]


def test_a_post_is_produced_to_the_changes_topic(served):
    answer = served.workers[0].post([upsert("posted", "a"), b"{", upsert("posted", "z", vector=[1])])
    assert (answer.status, answer.json()["queued"]) == (202, 2)
    assert [(line["line"], line["outcome"]) for line in answer.json()["lines"]] == [(2, "rejected")]
    produced = [message for message in served.read("changes") if message.key() == b"posted"]
    assert [(each.partition(), json.loads(each.value())["item"]) for each in produced] == [
        (owner("posted"), item) for item in "az"
    ]
    assert wait_changes(served, "posted", 1)["items"] == ["a"]
    wait_rejected(served, b"posted", 1)


def test_drop_leaves_a_tombstone_and_an_empty_journal(served):
    served.produce([upsert("brief", "a"), {"pool": "brief", "type": "drop"}])

    def last_selections():
        return [message.value() for message in served.read("selections") if message.key() == b"brief"][-1:]

    wait_for(lambda: last_selections() == [None], "the tombstone")
    journal = {message.key(): message.value() for message in served.read("journal")}
    assert {value for key, value in journal.items() if key.startswith(b"brief/")} == {None}
    wait_for(lambda: served.workers[0].selection("brief") is None, "the pool to go")


def test_java_librdkafka_and_aiokafka_end_in_the_same_pools(served):
    pools = [f"shared-{pool}" for pool in POOLS]
    topic, address = served.topic("changes"), served.kafka.address
    routed = served.workers[0].metrics()["streamdiv_kafka_routed_total"]

    lines = "".join(f'{pool}\t{{"type":"upsert","item":"java"}}\n' for pool in pools)
    arguments = ["--bootstrap-server", address, "--topic", topic, "--property", "parse.key=true"]
    subprocess.run(java("org.apache.kafka.tools.ConsoleProducer", *arguments), input=lines.encode(), check=True)

    async def with_aiokafka():
        async with AIOKafkaProducer(bootstrap_servers=address) as producer:
            for pool in pools:
                await producer.send_and_wait(topic, b'{"type":"upsert","item":"aiokafka"}', pool.encode())

    asyncio.run(with_aiokafka())
    for pool in pools:
        wait_changes(served, pool, 2)
    assert served.workers[0].metrics()["streamdiv_kafka_routed_total"] == routed

    served.produce([upsert(pool, "crc32") for pool in pools], {"partitioner": "consistent_random"})
    served.produce([upsert(pool, "no key") for pool in pools], keyed=False)
    for pool in pools:
        assert set(wait_changes(served, pool, 4)["items"]) == {"java", "aiokafka", "crc32", "no key"}
    assert any(message.key().startswith(b"shared-") for message in served.read("routed"))
    homes = {(each.key().rpartition(b"/")[0].decode(), each.partition()) for each in served.read("journal")}
    assert {home for home in homes if home[0] in pools} == {(pool, owner(pool)) for pool in pools}


def test_lag_falls_to_zero_in_the_metrics_and_in_kafkas_own_tools(served):
    Workload(served, ["lagging"]).send(500)
    wait_changes(served, "lagging", 500)
    place = served.topic("changes"), owner("lagging")
    end = max(each.offset() for each in served.read("changes") if each.partition() == place[1]) + 1
    wait_for(lambda: served.group_offsets().get(place) == end, "the group's offset")
    series = f'streamdiv_consumer_lag{{partition="{place[1]}",topic="{place[0]}"}}'
    wait_for(lambda: served.workers[0].metrics()[series] == 0, "no lag")


@pytest.mark.parametrize("name", ["front-page", "movie-audiences"])
def test_a_public_stream_passes_the_audit(deployment, name):
    deployment.worker().start()
    sent = deployment.run("send", shared(f"data/streams/{name}.jsonl.gz"), "--rate", 1500)
    assert sent.returncode == 0, sent.stderr
    assert deployment.audit(stream(name), every=10)["selections"] > 1
    assert not deployment.read("rejected")


def test_an_export_replays_to_the_very_selections_that_were_published(deployment):
    deployment.worker("--snapshot-bytes", 8000).start()
    workload = Workload(deployment)
    for _ in range(15):
        workload.settle(100)
    published = {message.value() for message in deployment.read("selections")}

    exported = deployment.run("export")
    assert exported.returncode == 0, exported.stderr
    replayed = run_streamdiv("replay", "-", input=exported.stdout)
    assert replayed.returncode == 0, replayed.stderr
    lines = replayed.stdout.splitlines()
    assert len(lines) == exported.stdout.count(b'"type":"round"') > 0
    assert set(lines) < published

    one = deployment.run("export", "--pool", POOLS[3]).stdout.splitlines()
    assert one == [line for line in exported.stdout.splitlines() if json.loads(line)["pool"] == POOLS[3]]
    assert (
        b'unknown pool "pol-3"; the nearest valid one is "pool-3"' in deployment.run("export", "--pool", "pol-3").stderr
    )


def test_ticks_expire_items_and_are_journalled(deployment):
    worker = deployment.worker("--kafka-partitions", 1, "--tick", 0.1, "--set", "ttl=1").start()
    deployment.produce([upsert("fading", "a", time=1000)])
    wait_for(lambda: any(each["removed"] == ["a"] for each in deployment.selections()), "the item to expire")
    assert worker.stop() == 0
    count = len(deployment.selections())
    deployment.worker("--tick", 0.1).start()
    wait_for(lambda: len(deployment.selections()) > count + 2, "more ticks")
    assert [each["seq"] for each in deployment.selections()[: count + 2]] == list(range(1, count + 3))
    assert deployment.latest()["fading"]["items"] == []
