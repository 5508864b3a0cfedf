"""Selections are retained, and stay equal to what is committed."""

import json
import resource
import signal
from urllib.parse import quote

import pytest

from tests.mqtt.support import connected, upsert, wait_retained
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import wait_for

NEWS = "streamdiv/selections/news"


def test_subscribers_early_and_late_get_the_selections_until_the_pool_is_dropped(tmp_path, mosquitto):
    early = mosquitto.subscribe("#")
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        wait_for(lambda: connected(daemon, "selections"), "the connection")
        for number in range(30):
            daemon.post(upsert(f"a{number}", number, pool="news"))
        wait_for(lambda: len(early) >= 30, "every selection")
        assert [json.loads(message.payload)["seq"] for message in early] == list(range(1, 31))

        (late,) = mosquitto.subscribe("#")
        assert (late.topic, late.retain, late.qos) == (NEWS, True, 1)
        assert late.payload == daemon.get("/v1/pools/news").body.strip()

        daemon.post({"pool": "news", "type": "drop"})
        assert daemon.stop() == 0
        assert mosquitto.retained() == {}


def test_no_pool_name_reaches_another_topic(tmp_path, mosquitto):
    names = ["a", "a/b", "a%2Fb", "+", "#", "a/#", "../changes/a", "$SYS", "é \U0001f600", "nul\0", "/" * 200]
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        daemon.post([upsert("x", pool=name) for name in names])
        expected = {f"streamdiv/selections/{quote(name, safe='')}": daemon.selection(name) for name in names}
        assert [selection["pool"] for selection in expected.values()] == names
        wait_retained(mosquitto, expected)
        assert mosquitto.retained("streamdiv/selections/+") == expected


def test_a_broker_that_forgets_is_told_again_after_a_reconnect_and_after_a_restore(tmp_path):
    with Mosquitto(tmp_path, settings=()) as broker, Daemon(tmp_path, "--mqtt", broker.url) as daemon:
        daemon.post(upsert("a", pool="news"))
        expected = {NEWS: daemon.selection("news")}
        wait_retained(broker, expected)
        broker.stop()
        broker.start()
        wait_retained(broker, expected)
        daemon.wait_for_log("has lost our session")

        daemon.kill()
        broker.stop()
        broker.start()
        assert broker.retained() == {}
        daemon.start()
        wait_retained(broker, expected)


@pytest.mark.parametrize("crash", [False, True])
def test_what_happens_during_an_outage_is_published_after_it(tmp_path, mosquitto, crash):
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        daemon.post([upsert("a", pool="news"), upsert("a", pool="gone")])
        wait_for(lambda: len(mosquitto.retained()) == 2, "both selections")
        mosquitto.stop()
        wait_for(lambda: connected(daemon, "selections") == 0, "the outage to be noticed")
        assert daemon.post([upsert("b", pool="news"), {"pool": "gone", "type": "drop"}]).json()["accepted"] == 2
        ready = daemon.get("/readyz")
        assert ready.status == 200
        assert "waiting for MQTT" in ready.json()["reasons"]["mqtt selections"]
        if crash:
            daemon.kill()
            daemon.start()
        mosquitto.start()
        wait_retained(mosquitto, {NEWS: daemon.selection("news")})


def test_a_stale_selection_is_replaced_and_another_daemons_is_left(tmp_path, mosquitto):
    mosquitto.publish("other/selections/news", {"seq": 1}, retain=True)
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        daemon.post(upsert("a", pool="news"))
        expected = {NEWS: daemon.selection("news"), "other/selections/news": {"seq": 1}}
        wait_retained(mosquitto, expected)
        mosquitto.publish(NEWS, {"seq": 0}, retain=True)
        wait_retained(mosquitto, expected)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_nothing_is_published_or_acknowledged_before_it_is_committed(tmp_path, mosquitto):
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        messages = mosquitto.subscribe(NEWS)
        # Room for the log, and not for this change.
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        items = [upsert(f"{number}-{hash(str(number))}") for number in range(5000)]
        mosquitto.publish("streamdiv/changes/news", {"type": "batch", "events": items})
        daemon.wait_for_log("cannot write the journal")
        wait_for(lambda: connected(daemon, "changes") is None, "the daemon to stop reading")
        daemon.kill()
        assert (messages, mosquitto.retained()) == ([], {})

        daemon.start()
        wait_for(lambda: messages, "the change to come again")
        assert json.loads(messages[0].payload)["changes"] == 1


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit", "acl", "hanging up"])
def test_a_selection_that_the_broker_refuses_is_reported_and_holds_up_no_other(tmp_path, limit):
    acl = "topic readwrite streamdiv/#\ntopic deny streamdiv/selections/large\n"
    # The last makes Mosquitto 2.0.11 close the connection after each refusal.
    special = {"acl": {"acl": acl}, "hanging up": {"acl": acl, "settings": ["max_queued_messages 0"]}}
    rules = special.get(limit, {"settings": [f"{limit} 2000"]})
    with Mosquitto(tmp_path, **rules) as broker, Daemon(tmp_path, "--mqtt", broker.url) as daemon:
        daemon.post(upsert("a", pool="large", meta={"title": "x" * 3000}))
        assert daemon.wait_for_log("refused a selection")["pool"] == "large"
        daemon.post(upsert("a", pool="news"))
        wait_retained(broker, {NEWS: daemon.selection("news")})
        assert daemon.metrics()["streamdiv_mqtt_refused_total"] >= 1


def test_a_frozen_broker_holds_up_neither_rounds_nor_shutdown(tmp_path, mosquitto):
    pools = [f"p{number}" for number in range(300)]
    messages = mosquitto.subscribe("#")
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        wait_for(lambda: connected(daemon, "selections"), "the connection")
        mosquitto.process.send_signal(signal.SIGSTOP)
        for item in "abcdef":
            assert daemon.post([upsert(item, pool=pool) for pool in pools]).json()["accepted"] == len(pools)
        mosquitto.process.send_signal(signal.SIGCONT)

        def latest():
            return {message.topic: json.loads(message.payload)["seq"] for message in messages.copy()}

        wait_for(lambda: list(latest().values()) == [6] * len(pools), "each pool's latest selection")
        assert len(messages) < 6 * len(pools), "the backlog is bounded"

        mosquitto.process.send_signal(signal.SIGSTOP)
        daemon.post(upsert("g", pool="p0"))
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log.read_text()
