"""No message and no long round stops the intake, and what waits is bounded."""

import json
import time

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.mqtt.support import assert_counted, counting, upsert, wait_changes
from tests.support.daemon import Daemon
from tests.support.needs import wait_for

NEWS, SLOW = "streamdiv/changes/news", "streamdiv/changes/slow"


def start_long_round(broker, daemon):
    daemon.post([upsert(f"i{n}", n % 7, vector=[1, n % 5, n % 11], pool="slow") for n in range(40)])
    broker.publish(SLOW, {"type": "optimize", "budget": 10**10})
    wait_for(lambda: daemon.metrics()["streamdiv_pending_changes"], "the long round")


def test_no_property_or_topic_stops_the_intake(tmp_path, mosquitto):
    odd = [("UserProperty", ("source", "\ufeffshop")), ("ContentType", "\ufeff"), ("ResponseTopic", "a\ufeff")]
    odd += [("CorrelationData", b"\xff" * 20_000), ("UserProperty", [("", "")] * 100), ("PayloadFormatIndicator", 1)]
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.connect("127.0.0.1", mosquitto.port)
        client.loop_start()
        for name, value in odd:
            properties = Properties(PacketTypes.PUBLISH)
            setattr(properties, name, value)
            for topic in ("streamdiv/selections/gone", NEWS):
                client.publish(topic, json.dumps(upsert(name)), 1, properties=properties).wait_for_publish(60)
        client.disconnect()
        client.loop_stop()
        for suffix in ("\ufeff", "/", "%00", "\U0001f600", "x" * 65_000):
            mosquitto.publish(f"streamdiv/changes/{suffix}", upsert("a", pool="news"))
        wait_changes(daemon, "news", len(odd) + 5)
        assert not any(entry["event"] == "waiting for MQTT" for entry in daemon.logs())


def test_a_long_round_holds_up_neither_other_pools_nor_a_reconnect(tmp_path, mosquitto):
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        start_long_round(mosquitto, daemon)
        mosquitto.stop()
        mosquitto.start()
        mosquitto.publish(NEWS, *counting(5000, ids=False))
        assert_counted(mosquitto, daemon, "news", 5000)
        assert daemon.selection("slow")["changes"] == 40


def test_a_drop_ends_a_long_round_and_each_flood_is_logged(tmp_path, mosquitto):
    def warnings():
        return sum("QoS 0" in entry["event"] for entry in daemon.logs())

    with Daemon(tmp_path, "--mqtt", mosquitto.url, "--max-queue-changes", 50) as daemon:
        start_long_round(mosquitto, daemon)
        mosquitto.publish(SLOW, *[{"type": "optimize"}] * 50, qos=0)
        wait_for(warnings, "the first warning")
        time.sleep(1.1)  # The calm that ends a flood.
        mosquitto.publish(SLOW, {"type": "optimize"}, qos=0)
        wait_for(lambda: warnings() == 2, "the second warning")
        mosquitto.publish(SLOW, {"type": "drop"}, upsert("after"))
        wait_for(lambda: (daemon.selection("slow") or {}).get("items") == ["after"], "the new pool")


def test_reading_stops_at_the_byte_limit_until_the_long_round_is_cut(tmp_path, mosquitto):
    with Daemon(tmp_path, "--mqtt", mosquitto.url, "--max-queue-bytes", 500_000) as daemon:
        start_long_round(mosquitto, daemon)
        mosquitto.publish(SLOW, *[b'{"type":"optimize"' + b" " * 100_000 + b"}"] * 30)
        mosquitto.publish(NEWS, upsert("a"))
        wait_changes(daemon, "news", 1)
        # It could be read only once all but a queue's worth before it was durable.
        assert daemon.selection("slow")["changes"] >= 41 + 25
        assert daemon.wait_for_log("cutting a long round short")["cause"] == "the MQTT queue is full"
        assert wait_changes(daemon, "slow", 71)["changes"] == 71
