"""Changes whose result shows whether any was lost, doubled or reordered."""

import json

from tests.support.needs import wait_for


def upsert(item, relevance=1, **fields):
    return {"type": "upsert", "item": item, "relevance": relevance, **fields}


def counting(count, ids=True):
    """`count` changes that leave a quality of count - 1. An increment that came before the item would be skipped."""
    changes = [upsert("counter", 0), *[{"type": "relevance", "item": "counter", "delta": 1}] * (count - 1)]
    return [change | ({"id": f"c{number}"} if ids else {}) for number, change in enumerate(changes)]


def wait_changes(daemon, pool, count):
    """The pool's selection, once it has accepted that many changes."""
    wait_for(lambda: (daemon.selection(pool) or {}).get("changes", 0) >= count, f"{count} changes to {pool}")
    return daemon.selection(pool)


def assert_counted(broker, daemon, pool, count, name="streamdiv"):
    """Send one last change behind all that may still be on its way, and check the sum."""
    broker.publish(f"{name}/changes/{pool}", upsert("last", 0))
    wait_for(lambda: "last" in (daemon.selection(pool) or {}).get("items", ()), "the last change")
    selection = daemon.selection(pool)
    assert (selection["changes"], selection["quality"]) == (count + 1, count - 1)
    wait_retained(broker, {f"{name}/selections/{pool}": selection}, f"{name}/selections/{pool}")


def wait_retained(broker, expected, topic="#"):
    wait_for(lambda: broker.retained(topic) == expected, f"the retained messages to be {json.dumps(expected)}")


def connected(daemon, link):
    return daemon.metrics().get(f'streamdiv_mqtt_connected{{link="{link}"}}')
