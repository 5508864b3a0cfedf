"""Several workers on Kafka, and one MQTT broker."""

import json
import signal

import pytest

from tests.mqtt.support import assert_counted, connected, counting, upsert, wait_changes, wait_retained
from tests.support.kafka_deployment import Deployment, wait_shared
from tests.support.needs import wait_for

POOLS = [f"p{number}" for number in range(6)]


@pytest.fixture
def deployment(kafka, mosquitto, tmp_path):
    with Deployment(kafka, tmp_path, "--mqtt", mosquitto.url, "--kafka-partitions", 4) as deployment:
        yield deployment


def publish(producer, deployment, changes):
    """Without waiting. Returns the last message's receipt."""
    topics = [f"{deployment.name}/changes/{pool}" for pool in POOLS]
    return [producer.publish(topic, json.dumps(change), 1) for change in changes for topic in topics][-1]


def two_workers(deployment):
    workers = [deployment.worker().start(ready=False) for _ in range(2)]
    wait_shared(workers, 4)
    return workers


def reader_and_other(workers):
    def roles():
        for reader, other in (workers, workers[::-1]):
            if connected(reader, "changes") and connected(other, "changes") is None:
                return reader, other
        return None

    return wait_for(roles, "one worker to read")


def test_each_change_is_taken_in_once_and_in_order_as_workers_come_and_go(deployment, mosquitto):
    changes, producer = counting(600, ids=False), mosquitto.client()
    reader, other = reader_and_other(two_workers(deployment))
    publish(producer, deployment, changes[:200])
    for pool in POOLS:
        assert wait_changes(other, pool, 200)["quality"] == 199
    assert other.metrics()["streamdiv_mqtt_received_total"] == 0

    last = publish(producer, deployment, changes[200:])
    wait_changes(reader, POOLS[0], 201)
    assert reader.stop() == 0
    wait_for(last.is_published, "the broker to take the changes")
    for pool in POOLS:
        assert_counted(mosquitto, other, pool, len(changes), deployment.name)


def test_no_change_with_an_id_is_lost_or_doubled_across_a_freeze_a_kill_and_a_broker_restart(deployment, mosquitto):
    changes, producer = counting(600), mosquitto.client()
    workers = two_workers(deployment)
    frozen, other = reader_and_other(workers)
    publish(producer, deployment, changes[:300])
    wait_changes(frozen, POOLS[0], 1)
    frozen.signal(signal.SIGSTOP)
    for pool in POOLS:
        wait_changes(other, pool, 300)
    frozen.signal(signal.SIGCONT)
    for pool in POOLS:
        wait_changes(frozen, pool, 300)
    wait_shared(workers, 4)
    wait_retained(mosquitto, {f"{deployment.name}/selections/{pool}": other.selection(pool) for pool in POOLS})

    killed, survivor = reader_and_other(workers)
    last = publish(producer, deployment, changes[300:])
    wait_changes(killed, POOLS[0], 301)
    killed.kill()
    # As if it had dropped a pool of its own, and died before clearing the selection.
    dropped = f"{deployment.name}/selections/{deployment.name}"
    mosquitto.publish(dropped, {"seq": 1}, retain=True)
    mosquitto.stop()
    mosquitto.start()
    wait_for(last.is_published, "the broker to take the changes")
    for pool in POOLS:
        assert_counted(mosquitto, survivor, pool, len(changes), deployment.name)
    wait_retained(mosquitto, {}, dropped)


def test_an_mqtt_outage_does_not_stop_the_kafka_side(deployment, mosquitto):
    worker = deployment.worker("--no-mqtt-changes").start()
    deployment.produce([upsert("a", pool="news"), upsert("a", pool="gone")])
    wait_for(lambda: len(mosquitto.retained()) == 2, "both selections")
    assert connected(worker, "changes") is None
    mosquitto.stop()
    deployment.produce([{"pool": "gone", "type": "drop"}, upsert("b", pool="news")])
    deployment.wait_applied(3)
    assert worker.get("/readyz").status == 200
    mosquitto.start()
    wait_retained(mosquitto, {f"{deployment.name}/selections/news": deployment.latest()["news"]})


def test_a_worker_with_a_new_state_folder_notices_a_lost_session(deployment, mosquitto):
    lost, first = "streamdiv_mqtt_sessions_lost_total", deployment.worker().start()
    mosquitto.publish(f"{deployment.name}/changes/news", upsert("a"))
    wait_changes(first, "news", 1)
    assert (first.metrics()[lost], first.stop()) == (0, 0)
    mosquitto.stop()
    (mosquitto.folder / "mosquitto.db").unlink()
    mosquitto.start()
    second = deployment.worker().start()
    assert second.state != first.state
    second.wait_for_log("has lost our session")
    assert second.metrics()[lost] == 1
