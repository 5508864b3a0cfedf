"""Sources made from a few lines of TOML, and records made by confluent-kafka's own serializers."""

import json
import tomllib

from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from streamdiv.schema.errors import Rejected
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.config.sources import RegistryOptions, read_sources
from streamdiv.service.sources.registry import Registry
from streamdiv.service.sources.source import Source, SourceRecord
from tests.support.needs import wait_for

CLICK = {
    "type": "record",
    "name": "Click",
    "fields": [
        {"name": "article_id", "type": "string"},
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ],
}
# Shows what the mapping was given.
ECHO = """map = '{type: "upsert", item: 1, meta: {value: ., key: $key}}'"""


def make_source(folder, lines, registry=None, embedder=None, **login):
    text = f"[source.test]\n{lines}\n"
    (options,) = read_sources([tomllib.loads(text)["source"]], folder / "site.toml", text)
    client = registry and Registry(RegistryOptions(address=registry.url, **login))
    source = Source(options, DEFAULT_LIMITS, client, embedder)
    source.decoder.prepare()
    return source


async def convert(source, *records):
    """For each record its changes, or the reason that it is rejected. Any but a record or bytes is sent as JSON."""
    given = [
        each
        if isinstance(each, SourceRecord)
        else SourceRecord(each if isinstance(each, bytes) else json.dumps(each).encode())
        for each in records
    ]
    results = []
    while len(results) < len(given):
        results += await source.convert(given, len(results))
    return [
        str(each) if isinstance(each, Rejected) else [json.loads(mapped.raw) for mapped in each] for each in results
    ]


async def echoed(source, *records, part="value"):
    return [each if isinstance(each, str) else each[0]["meta"][part] for each in await convert(source, *records)]


def avro_writer(client, schema, field="value", topic="clicks", settings=None):
    serializer = AvroSerializer(client, json.dumps(schema) if isinstance(schema, dict) else schema, conf=settings)
    return lambda value, headers=None: serializer(value, SerializationContext(topic, field, headers))


def wait_drained(site, workers, changes, partitions):
    """Until that many changes are applied, and none of the sources' `partitions` has a lag."""

    def drained():
        lags = {name: lag for worker in workers for name, lag in worker.metrics().items() if "source_lag{" in name}
        return len(lags) == partitions and not any(lags.values())

    site.wait_applied(changes, 1200)
    wait_for(drained, "the sources' lag to be 0")
    # Any change that came out twice has then been routed, and this waits for it too.
    site.wait_applied(len(site.read("changes")) + len(site.read("routed")))
