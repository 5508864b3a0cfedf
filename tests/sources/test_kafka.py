"""Sources on a real broker. Every change is an increment, so one that is lost or doubled shows in a pool's quality."""

import json
from collections import Counter

import pytest

from tests.sources.support import CLICK, avro_writer, wait_drained
from tests.support.kafka_deployment import Deployment, wait_shared
from tests.support.needs import wait_for

POOLS = [f"pool-{number}" for number in range(5)]
COUNT = """
map = '''
  if . == null then empty else .pools[] as $pool | {$pool, type: "relevance", item: "n", delta: .amount} end'''
"""
MAPS = """
import pathlib, time

GATE = pathlib.Path(__file__).with_name("gate")

def count(event):
    # The test raises the gate step by step, so that it can kill a worker in the middle of the topic.
    while event.value["amount"] > int(GATE.read_text() or 0):
        time.sleep(0.01)
    for pool in event.value["pools"]:
        yield {"pool": pool, "type": "relevance", "item": "n", "delta": event.value["amount"]}
"""


@pytest.fixture
def site(kafka, tmp_path):
    with Deployment(kafka, tmp_path, "--config", tmp_path / "site.toml", "--kafka-partitions", 2) as made:
        yield made


def configure(site, sources, more=""):
    """Each source is its topic's role and its other lines."""
    tables = [f'[source.{name}]\ntopic = "{site.topic(role)}"\n{lines}\n' for name, (role, lines) in sources.items()]
    (site.folder / "site.toml").write_text(more + "".join(tables))


def make_pools(site, pools=POOLS):
    site.produce([{"pool": pool, "type": "upsert", "item": "n"} for pool in pools])
    site.wait_applied(len(pools))


def qualities(site):
    return {pool: selection["quality"] for pool, selection in site.latest().items()}


def headers(message):
    return {name: value.decode() for name, value in message.headers()}


def test_exactly_once_across_topics_partitions_pools_and_killed_workers(site):
    (site.folder / "site_maps.py").write_text(MAPS)
    (gate := site.folder / "gate").write_text("0")
    sources = {"orders": ("orders", 'function = "site_maps:count"'), "copy": ("orders", COUNT), "rows": ("rows", COUNT)}
    configure(site, sources)
    site.create("orders", 3)
    site.create("rows", 2, {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"})
    settings = site.settings("orders")
    workers = [site.worker().start(ready=False) for _ in range(2)]
    wait_shared(workers, 2)
    make_pools(site)

    events = [{"amount": number, "pools": POOLS[number % 5 :][:3]} for number in range(1, 3001)]
    for partition in range(3):
        site.produce([*events[partition::3], b"not JSON"], role="orders", keyed=False, partition=partition)
    # An aborted transaction, and then records that compaction may or may not remove after they have been read.
    aborted = site.producer({"transactional.id": site.name, "message.timeout.ms": 60_000})
    aborted.init_transactions()
    aborted.begin_transaction()
    aborted.produce(site.topic("rows"), json.dumps(events[0]), "aborted")
    aborted.flush()
    aborted.abort_transaction()
    for number, event in enumerate(events[:50]):
        site.produce([event], role="rows", keyed=False, key=f"row-{number}")
    site.produce([None], role="rows", keyed=False, key="gone")

    for step, worker in enumerate(workers, 1):
        before = site.applied()
        gate.write_text(str(1000 * step))
        wait_for(lambda: site.applied() > before, "more changes")  # noqa: B023  # it is called at once
        worker.kill()
        worker.start(ready=False)
    gate.write_text("3000")
    wait_shared(workers, 2)

    expected, changes = Counter(), len(POOLS)
    for event in [*events, *events, *events[:50]]:
        expected.update(dict.fromkeys(event["pools"], event["amount"]))
        changes += len(event["pools"])
    wait_drained(site, workers, changes, partitions=3 + 3 + 2)
    assert qualities(site) == expected
    rejected = site.read("rejected")
    assert {message.value() for message in rejected} == {b"not JSON"}
    origins = sorted([headers(each)[name] for name in ("source", "topic", "partition", "offset")] for each in rejected)
    assert origins == [[source, site.topic("orders"), part, "1000"] for source in ("copy", "orders") for part in "012"]
    assert headers(rejected[0])["reason"].startswith(f"source {headers(rejected[0])['source']}: not valid JSON")
    assert (len(site.read("orders", "read_uncommitted")), site.settings("orders")) == (3003, settings)


def test_sources_that_come_later_and_topics_that_appear_grow_and_are_compacted(site):
    def event(pool, amount):
        return {"pools": [pool], "amount": amount}

    site.create("old", 1)
    site.produce([event("all", 1)], role="old", keyed=False)
    site.create("table", 1, {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"})
    for amount in (100, 200):
        site.produce([event("table", amount)], role="table", keyed=False, key="row")
    configure(site, {"absent": ("absent", COUNT)})
    worker = site.worker().start()
    make_pools(site, ["all", "new", "absent", "table"])
    wait_for(lambda: worker.metrics()['streamdiv_source_waiting{source="absent"}'], "the source to say that it waits")
    assert not site.partitions("absent")
    site.create("absent", 1)
    site.produce([event("absent", 1), event("absent", 2)], role="absent", keyed=False)
    wait_for(lambda: qualities(site)["absent"] == 3, "the topic that appeared")
    assert worker.stop() == 0

    def compacted():
        site.produce([None], role="table", keyed=False, key="other")
        return [message.key() for message in site.read("table")].count(b"row") == 1

    wait_for(compacted, "the cleaner")
    only_new = """start = "latest"\nmap = '{pool: "new", type: "relevance", item: "n", delta: .amount}'"""
    sources = {"absent": ("absent", COUNT), "all": ("old", COUNT), "new": ("old", only_new), "table": ("table", COUNT)}
    configure(site, sources)
    worker.start().kill()
    site.grow("old", 3)
    for partition in range(3):
        site.produce([event("all", 10)], role="old", keyed=False, partition=partition)
    worker.start()
    site.grow("old", 4)
    site.produce([event("all", 100)], role="old", keyed=False, partition=3)
    expected = {"absent": 3, "all": 131, "new": 130, "table": 200}
    wait_for(lambda: qualities(site) == expected, f"the qualities to be {expected}")

    # The broker would create a topic that a careless client asks for.
    site.admin.delete_topics([site.topic("table")])[site.topic("table")].result()
    wait_for(lambda: "there is no topic" in worker.get("/readyz").body.decode(), "the source to miss its topic")
    assert not site.partitions("table")

    assert worker.stop() == 0
    site.produce([event("absent", 4)], role="absent", keyed=False)
    site.delete_records("absent", 0)
    assert worker.launch().wait() == 1
    assert f"source absent, {site.topic('absent')} partition 0: offsets 2 to 2 aged out" in worker.log.read_text()


def test_a_registry_that_is_down_and_a_backlog_of_texts_hold_up_no_other_source(site, registry, model):
    clicks = """format = "avro"\nmap = '{pool: "clicked", type: "relevance", item: .article_id, delta: 1}'"""
    titles = """map = '{pool: "titles", type: "upsert", item: .id, text: .title}'"""
    sources = {"clicks": ("clicks", clicks), "titles": ("titles", titles), "quick": ("quick", COUNT)}
    sources["plain"] = "plain", 'map = "."'
    configure(site, sources, f'schema_registry = "{registry.url}"\n[embedding]\n')
    for role in sources:
        site.create(role, 1)
    click = avro_writer(registry.client(), CLICK)({"article_id": "n", "ts": 0})
    registry.failure = 500, {}
    worker = site.worker().start()
    make_pools(site, ["clicked", "quick"])
    site.produce([click] * 3, role="clicks")
    wait_for(lambda: worker.metrics()['streamdiv_source_waiting{source="clicks"}'], "the source to say that it waits")

    # Native changes with text keep their order, and one that is faulty is rejected.
    upsert = {"pool": "native", "type": "upsert", "item": "a", "text": "A cat sleeps"}
    site.produce([upsert, upsert | {"text": 5}, {"pool": "native", "type": "relevance", "item": "a", "value": 7}])
    wait_for(lambda: qualities(site).get("native") == 7, "the native changes")
    # A pool's own refusal names the source too, and so does that of a record that came over HTTP.
    site.produce([{"pool": "native", "type": "upsert", "item": "short", "vector": [1]}], role="plain", keyed=False)
    assert worker.request("POST", "/v1/sources/quick", b"{oops").status == 202
    wait_for(lambda: len(site.read("rejected")) == 3, "the rejections")
    assert sorted(headers(each).get("source", "") for each in site.read("rejected")) == ["", "plain", "quick"]

    # Each of these backlogs takes the model minutes.
    long = "words and more words " * 50
    site.produce([{"id": number, "title": f"{number} {long}"} for number in range(3000)], role="titles", keyed=False)
    owners = ["quick", "clicked"]
    site.produce([upsert | {"pool": owners[at % 2], "item": "n", "text": f"{at} {long} ."} for at in range(3000)])
    wait_for(lambda: worker.metrics()['streamdiv_embedded_texts_total{origin="model"}'] > 1, "the embedding to begin")
    site.produce([{"pools": ["quick"], "amount": 5}], role="quick", keyed=False)
    wait_for(lambda: qualities(site)["quick"] == 5, "the other source")
    assert worker.metrics()['streamdiv_source_lag{partition="0",source="clicks"}'] == 3
    registry.failure = None
    wait_for(lambda: qualities(site)["clicked"] == 3, "the clicks")
    assert worker.metrics()['streamdiv_embedded_texts_total{origin="model"}'] < 3000
    assert len(site.read("rejected")) == 3
    assert worker.stop() == 0
