"""Sends the demo's streams to a daemon, at a pace that a person can follow."""

import asyncio
from random import Random
from typing import TYPE_CHECKING

import msgspec

from streamdiv.service.demo import alerts, front_page, shelf
from streamdiv.service.home import Message, Unavailable

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon

MAIN_POOL = "front-page"
# Each pool's changes, and how many it gets a second.
STREAMS = {MAIN_POOL: (front_page.changes, 5), "shelf": (shelf.changes, 2), "alerts": (alerts.changes, 1)}


async def feed(daemon: "Daemon", pool: str) -> None:
    """Until the daemon stops."""
    changes, rate = STREAMS[pool]
    pace = Random()
    for change in changes(Random(0)):
        try:
            await daemon.submit([Message(msgspec.json.encode(change), pool)])
        except Unavailable:
            if daemon.stopping.is_set():
                return
            raise
        await asyncio.sleep(pace.uniform(0.3, 1.7) / rate)
