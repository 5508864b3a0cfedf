"""Changes are read on a persistent session, and none with an id is lost or doubled."""

import json

from tests.mqtt.support import assert_counted, connected, counting, upsert, wait_changes
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.needs import wait_for

NEWS = "streamdiv/changes/news"


def test_the_pool_is_the_one_named_else_the_topics_and_bad_messages_are_set_aside(tmp_path, mosquitto):
    pools = {"": "default", "/news": "news", "/a%2Fb%23": "a/b#", "/c/d": "c/d", "/%C3%A9": "é", "/%FF": "%FF"}
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        bad = [b"", b"{broken", b"\xff\xfe", b"[" * 100_000, {"pool": 7}, {"type": "upsert", "relevence": 1}]
        mosquitto.publish(NEWS, *bad, upsert("x", pool="named"))
        mosquitto.publish(f"streamdiv/changes/{'n' * 201}", upsert("x"))
        for suffix, pool in pools.items():
            mosquitto.publish(f"streamdiv/changes{suffix}", upsert(pool))
            assert wait_changes(daemon, pool, 1)["items"] == [pool]
        assert wait_changes(daemon, "named", 1)["items"] == ["x"]
        assert daemon.stop() == 0
        assert sum(entry["event"] == "rejected a change" for entry in daemon.logs()) == len(bad) + 1

        # They were acknowledged, so they do not come again.
        daemon.start()
        mosquitto.publish(NEWS, upsert("y"))
        wait_changes(daemon, "news", 2)
        assert daemon.metrics()['streamdiv_changes_total{outcome="rejected"}'] == 0


def test_no_change_with_an_id_is_lost_or_doubled_across_broker_restarts_and_kills(tmp_path, mosquitto):
    changes, step = counting(6000), 1500
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        # Like any QoS 1 publisher, it sends again what the broker had not acknowledged.
        producer = mosquitto.client()
        for number, fault in enumerate(["daemon", "broker", "both", "daemon"]):
            sent = [producer.publish(NEWS, json.dumps(each), 1) for each in changes[number * step :][:step]]
            wait_changes(daemon, "news", number * step + 1)
            if fault != "broker":
                daemon.kill()
            if fault != "daemon":
                mosquitto.stop()
                mosquitto.start()
            wait_for(sent[-1].is_published, "the broker to take the changes")
            if fault != "broker":
                daemon.start()
        assert_counted(mosquitto, daemon, "news", len(changes))


def test_a_clean_stop_under_load_doubles_no_change_even_without_ids(tmp_path, mosquitto):
    changes, pools = counting(3000, ids=False), ["a", "b", "c"]
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        producer = mosquitto.client()
        sent = [
            producer.publish(f"streamdiv/changes/{pool}", json.dumps(each), 1) for each in changes for pool in pools
        ]
        wait_changes(daemon, "a", 10)
        assert daemon.stop() == 0
        wait_for(sent[-1].is_published, "the broker to take the changes")
        daemon.start()
        for pool in pools:
            assert_counted(mosquitto, daemon, pool, len(changes))


def test_a_retained_change_is_applied_once(tmp_path, mosquitto):
    mosquitto.publish(NEWS, upsert("counter", 0), retain=True)
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        wait_changes(daemon, "news", 1)
        assert daemon.stop() == 0
        daemon.start()
        assert_counted(mosquitto, daemon, "news", 1)


def test_a_huge_budget_holds_up_no_other_pool_and_a_flood_at_qos_0_is_bounded(tmp_path, mosquitto):
    with Daemon(tmp_path, "--mqtt", mosquitto.url, "--max-queue-changes", 50) as daemon:
        daemon.post([upsert(f"i{n}", n % 7, vector=[1, n % 5, n % 11], pool="slow") for n in range(40)])
        mosquitto.publish("streamdiv/changes/slow", {"type": "optimize", "budget": 10**10})
        wait_for(lambda: daemon.metrics()["streamdiv_pending_changes"], "the long round")
        mosquitto.publish(NEWS, upsert("a"))
        wait_changes(daemon, "news", 1)
        assert daemon.selection("slow")["changes"] == 40

        mosquitto.publish("streamdiv/changes/slow", *[{"type": "optimize"}] * 100, qos=0)
        wait_for(lambda: daemon.metrics()["streamdiv_mqtt_discarded_total"] == 51, "a queue of 50 to overflow")
        daemon.wait_for_log("publish them at QoS 1")

        # The change to news came behind one that is not yet acknowledged, and still does not come again.
        assert daemon.stop() == 0
        daemon.start()
        mosquitto.publish(NEWS, upsert("b"))
        wait_for(lambda: "b" in daemon.selection("news")["items"], "the next change")
        assert daemon.selection("news")["changes"] == 2


def test_it_starts_before_the_broker_and_says_that_it_waits(tmp_path):
    broker = Mosquitto(tmp_path)
    with Daemon(tmp_path, "--mqtt", broker.url) as daemon:
        assert "refused" in daemon.wait_for_log("waiting for MQTT")["reason"]
        with broker:
            wait_for(lambda: connected(daemon, "changes"), "the connection")
            broker.publish(NEWS, upsert("a"))
            assert wait_changes(daemon, "news", 1)["items"] == ["a"]
