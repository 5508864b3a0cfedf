"""Sources over HTTP and MQTT, and texts in native changes, on one daemon without Kafka."""

import json

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.sources.registry import Registry
from tests.sources.support import CLICK, avro_writer
from tests.support.daemon import Daemon, as_lines, run_streamdiv
from tests.support.mosquitto import Mosquitto
from tests.support.needs import wait_for

CONFIG = """
[embedding]

[source.echo]
mqtt = "shop/+/echo"
map = '''{pool: (.pool // "cleared"), type: "upsert", item: "last", meta: {value: ., $key, $topic, $time, $headers}}'''

[source.rows]
pool = "rows"
map = 'select(.live) | {type: "upsert", item: .id, text: .title}, {type: "relevance", item: .id, value: .score}'

[source.clicks]
mqtt = "clicks"
format = "avro"
map = '{pool: "clicked", type: "relevance", item: .article_id, delta: 1}'
"""
SECRET_TITLE = "Zebras queue politely"


@pytest.fixture(scope="module")
def parts(tmp_path_factory, model):
    folder = tmp_path_factory.mktemp("embedded")
    (folder / "site.toml").write_text(CONFIG)
    with Registry() as registry, Mosquitto(folder) as broker:
        arguments = "--config", folder / "site.toml", "--mqtt", broker.url, "--schema-registry", registry.url
        with Daemon(folder, *arguments) as daemon:
            yield daemon, broker, registry


def post(daemon, source, body, headers=None):
    return daemon.request("POST", f"/v1/sources/{source}", as_lines(body), headers)


def shown(daemon, pool):
    return wait_for(lambda: daemon.selection(pool), f"the pool {pool}")


def test_each_posted_record_is_answered_for_and_its_text_is_not_stored(parts):
    daemon = parts[0]
    row = {"live": True, "id": 2**60 + 1, "title": SECRET_TITLE, "score": 2}
    answer = post(daemon, "rows", [row, {"live": False}, b"{oops", row | {"id": 2, "score": "high"}]).json()
    lines = answer.pop("lines")
    assert answer == {"accepted": 2, "repeated": 0, "rejected": 2, "ignored": 1}
    assert [(each["line"], each["outcome"]) for each in lines[:2]] == [(1, "accepted")] * 2
    assert lines[2]["reason"].startswith("source rows: not valid JSON")
    assert lines[3]["reason"].startswith('source rows: change 2: value: "high"')
    assert daemon.selection("rows")["items"] == [str(2**60 + 1)]

    metrics = daemon.metrics()
    for outcome, count in {"mapped": 1, "ignored": 1, "rejected": 2}.items():
        assert metrics[f'streamdiv_source_records_total{{outcome="{outcome}",source="rows"}}'] == count
    assert metrics['streamdiv_source_changes_total{source="rows"}'] == 2

    # With no config, and so with no mapping, registry or model.
    exported = run_streamdiv("export", "--state-dir", daemon.state, "--pool", "rows").stdout
    assert b'"vector"' in exported
    assert not any(SECRET_TITLE.encode() in path.read_bytes() for path in daemon.state.rglob("*") if path.is_file())
    replayed = run_streamdiv("replay", "-", input=exported).stdout
    assert json.loads(replayed.splitlines()[-1]) == daemon.selection("rows")


def test_a_mapping_sees_the_requests_headers_but_not_its_secrets(parts):
    daemon = parts[0]
    post(daemon, "echo?key=7", {"pool": "web"}, {"Ce-Type": "click", "Authorization": "Bearer x", "Cookie": "a=b"})
    seen = daemon.selection("web")["meta"]["last"]
    assert (seen["key"], seen["headers"]["ce-type"]) == (7, "click")
    assert not seen["headers"].keys() & {"authorization", "cookie"}


@pytest.mark.parametrize("framing", [b"\0\0\0\0\n", b"\1" + b"\n" * 16], ids=["id", "guid"])
def test_framed_json_is_one_record_whatever_bytes_its_framing_holds(parts, framing):
    answer = parts[0].request("POST", "/v1/sources/echo", framing + b'{"pool":\n"framed"}').json()
    assert (answer["accepted"], answer["rejected"]) == (1, 0)


def test_an_unknown_source_and_a_foreign_page_are_refused(parts):
    answer = post(parts[0], "row", {})
    assert (answer.status, answer.json()["error"]) == (404, 'unknown source "row"; the nearest valid one is "rows"')
    assert post(parts[0], "rows", {}, {"Origin": "http://other.example"}).status == 403


def test_native_changes_take_text_over_http_and_mqtt(parts):
    daemon, broker, _ = parts
    texts = {"a": "A cat sleeps", "b": "The kitten is asleep", "c": "Parliament passes the budget"}
    changes = [{"type": "configure", "k": 2}]
    changes += [{"type": "upsert", "item": item, "relevance": int(item == "a"), "text": texts[item]} for item in texts]
    answer = daemon.post([*changes, {"type": "upsert", "item": "d", "text": ""}]).json()
    assert (answer["accepted"], answer["lines"][4]["reason"]) == (4, 'text: "" is not a string with words in it')
    broker.publish("streamdiv/changes/by-mqtt", *changes)
    wait_for(lambda: shown(daemon, "by-mqtt")["changes"] == 4, "the changes")
    assert daemon.selection()["items"] == daemon.selection("by-mqtt")["items"] == ["a", "c"]
    assert daemon.metrics()['streamdiv_embedded_texts_total{origin="cache"}'] == 3


def test_an_mqtt_source_sees_the_topic_and_user_properties_and_an_empty_message_is_a_tombstone(parts):
    daemon, broker, _ = parts
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType, properties.MessageExpiryInterval, properties.PayloadFormatIndicator = "a/b", 600, 1
    properties.UserProperty = [("type", "click"), ("via", "app")]
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        client.publish("shop/7/echo", '{"pool": "mqtt"}', qos=1, properties=properties)
        client.publish("shop/7/echo", b"", qos=1)
        seen = shown(daemon, "mqtt")["meta"]["last"]
        assert shown(daemon, "cleared")["meta"]["last"]["value"] is None
    finally:
        client.disconnect()
        client.loop_stop()
    assert (seen["topic"], seen["key"], seen["headers"]) == ("shop/7/echo", None, {"type": "click", "via": "app"})
    assert seen["time"] > 1.7e9


def test_a_registry_that_is_down_is_waited_for_and_holds_up_no_other_source(parts):
    daemon, broker, registry = parts
    daemon.post({"pool": "clicked", "type": "upsert", "item": "a1"})
    later = CLICK | {"fields": [*CLICK["fields"], {"name": "via", "type": "string", "default": ""}]}
    old, new = (avro_writer(registry.client(), each)({"article_id": "a1", "ts": 0}) for each in (CLICK, later))
    assert post(daemon, "clicks", old).json()["accepted"] == 1

    registry.failure = 503, {}
    refused = post(daemon, "clicks", new)
    assert (refused.status, "schema registry" in refused.json()["error"]) == (503, True)
    broker.publish("clicks", old, old, new, old)
    broker.publish("shop/1/echo", {"pool": "meanwhile"})
    shown(daemon, "meanwhile")
    wait_for(lambda: daemon.selection("clicked")["quality"] == 3, "the clicks before the new schema")
    wait_for(lambda: daemon.metrics()['streamdiv_source_waiting{source="clicks"}'], "the source to say that it waits")
    assert daemon.get("/readyz").status == 200

    registry.failure = None
    wait_for(lambda: daemon.selection("clicked")["quality"] >= 5, "the other clicks")
    assert post(daemon, "clicks", {"article_id": "a1"}, {"Content-Type": "application/json"}).status == 200
    assert daemon.selection("clicked")["quality"] == 6
    assert daemon.metrics()['streamdiv_source_waiting{source="clicks"}'] == 0


def test_a_faulty_program_stops_the_start_with_its_line(tmp_path):
    (tmp_path / "site.toml").write_text("[source.a]\nmap = '''\n  .after\n  | {item: .id\n  | nope'''\n")
    done = run_streamdiv("serve", "--config", "site.toml", "--listen", "127.0.0.1:0", "--state-dir", ".", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.decode().startswith("streamdiv: site.toml, line 5: source a: line 3 of the map: syntax error")
