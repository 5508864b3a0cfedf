"""One worker on a local Kafka broker drains the newsroom's clicks: as native changes, and through each kind of source.

The pool holds the 384 articles, with random vectors. The clicks are written in one transaction, so that they appear at
once to a reader that is already waiting. The clock stops when a read_committed consumer has seen a selection that
covers them all. The ways take turns, and each figure is the median of three runs. The Avro schema is from a file.

Beside embedding: another source has a backlog of texts that would take the model many minutes.
Memory: the worker's peak resident size, for backlogs of several lengths.
"""

import gzip
import io
import json
import re
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import fastavro
import numpy as np

from tests.bench.bench_kafka import STOCK, decode_covers
from tests.bench.report import FULL, table
from tests.sources.support import CLICK
from tests.support import needs
from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment

JQ = """map = '{type: "relevance", item: .article_id, delta: 1, time: .ts}'"""
FUNCTION = 'function = "bench_maps:click"'
AVRO = 'format = "avro"\nschema = "click.avsc"\n'
MAPS = """
def click(event):
    return {"type": "relevance", "item": event.value["article_id"], "delta": 1, "time": event.value["ts"]}
"""
TITLES = """map = '{pool: "titles", type: "upsert", item: .id, text: .title}'"""


def as_native(click):
    return json.dumps({"type": "relevance", "item": click["article_id"], "delta": 1, "time": click["ts"]})


def as_avro(click, schema=fastavro.parse_schema(CLICK)):  # noqa: B008  # parsed once
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, click)
    return stream.getvalue()


WAYS = {
    "native changes": (None, as_native),
    "JSON through jq": (JQ, json.dumps),
    "JSON through a function": (FUNCTION, json.dumps),
    "Avro through jq": (AVRO + JQ, as_avro),
    "Avro through a function": (AVRO + FUNCTION, as_avro),
}


def write_config(site, lines, embedding):
    (site.folder / "bench_maps.py").write_text(MAPS)
    (site.folder / "click.avsc").write_text(json.dumps(CLICK))
    config = f'[source.clicks]\ntopic = "{site.topic("clicks")}"\npool = "front"\n{lines}\n' if lines else ""
    if embedding:
        config += f'[embedding]\n[source.titles]\ntopic = "{site.topic("titles")}"\n{TITLES}\n'
    (site.folder / "site.toml").write_text(config)
    return site.folder / "site.toml"


def wait_covered(selections, count):
    while True:
        for message in selections.consume(1000, 0.005):
            if (covers := decode_covers(message.value())).pool == "front" and covers.changes >= count:
                return


def drain(kafka, way, clicks, embedding=False):
    """The seconds that it takes, the worker's CPU seconds, and its peak memory in bytes."""
    lines, encode = WAYS[way]
    role = "clicks" if lines else "changes"
    vectors, items = np.random.default_rng(0), dict.fromkeys(click["article_id"] for click in clicks)
    upserts = [{"pool": "front", "type": "upsert", "item": item, "vector": list(vectors.random(64))} for item in items]
    with tempfile.TemporaryDirectory() as folder, Deployment(kafka, folder, "--kafka-session-seconds", 10) as site:
        site.create("clicks", 4)
        site.create("titles", 1)
        worker = site.worker("--config", write_config(site, lines, embedding)).start()
        site.produce(upserts)
        with closing(site.consumer("selections", {"fetch.wait.max.ms": 200})) as selections:
            wait_covered(selections, len(upserts))
            producer = site.producer({"transactional.id": site.name, "message.timeout.ms": 60_000})
            producer.init_transactions()
            producer.begin_transaction()
            for click in clicks:
                producer.produce(site.topic(role), encode(click), click["article_id"] if lines else "front")
            producer.flush()
            if embedding:
                titles = [{"id": number, "title": f"{number} words in a row " * 20} for number in range(20_000)]
                site.produce(titles, role="titles", keyed=False)
                needs.wait_for(lambda: worker.metrics()['streamdiv_embedded_texts_total{origin="model"}'], "the model")
            used = worker.metrics()["process_cpu_seconds_total"]
            producer.commit_transaction()
            started = time.perf_counter()
            wait_covered(selections, len(upserts) + len(clicks))
            seconds = time.perf_counter() - started
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.process.pid}/status").read_text())
        return seconds, worker.metrics()["process_cpu_seconds_total"] - used, int(peak[1]) * 1024


def rate_rows(kafka, clicks, runs, ways=tuple(WAYS)):
    found = [[drain(kafka, way, clicks)[:2] for way in ways] for _ in range(runs)]
    seconds, cpu = np.median(found, axis=0).T
    for way, taken, used in zip(ways, seconds, cpu, strict=True):
        yield way, f"{len(clicks) / taken:,.0f}", f"{seconds[0] / taken:.2f}", f"{1e6 * used / len(clicks):.0f}"


def embedding_rows(kafka, clicks, runs):
    alone, beside = (
        median(drain(kafka, "JSON through jq", clicks, on)[0] for _ in range(runs)) for on in (False, True)
    )
    yield f"{len(clicks) / alone:,.0f}", f"{len(clicks) / beside:,.0f}", f"{alone / beside:.2f}"


def memory_rows(kafka, clicks, repeats):
    for times in repeats:
        yield f"{times * len(clicks):,}", f"{drain(kafka, 'JSON through jq', clicks * times)[2] / 2**20:.0f}"


def main(most=None, runs=3):
    with gzip.open(needs.shared("data/newsroom/clicks.jsonl.gz")) as lines:
        clicks = [json.loads(line) for line in lines][:most]
    with tempfile.TemporaryDirectory() as folder, Kafka(folder, flags=STOCK) as kafka:
        # The broker's first transactions are slow, while it compiles.
        drain(kafka, "JSON through jq", clicks)
        table(["clicks as", "a second", "share of native", "worker's CPU, us each"], rate_rows(kafka, 2 * clicks, runs))
        table(["clicks a second alone", "beside embedding", "share"], embedding_rows(kafka, clicks, runs))
        table(["backlog of clicks", "peak MiB"], memory_rows(kafka, clicks, (1, 4, 32) if FULL else (1, 4, 12)))


if __name__ == "__main__":
    main()
