"""Sends the demo's streams to a daemon, at a pace that a person can follow."""

import asyncio
from random import Random

import msgspec

from streamdiv.cli.demo_streams import alerts, front_page, shelf
from streamdiv.service.engine.messages import Message, Unavailable
from streamdiv.service.sources.intake import Intake
from streamdiv.service.sources.source import SourceRecord

MAIN_POOL = front_page.POOL
# Each pool's changes, and how many it gets a second.
STREAMS = {MAIN_POOL: (front_page.changes, 5), "shelf": (shelf.changes, 2), "alerts": (alerts.changes, 1)}


async def feed(intake: Intake, pool: str, stopping: asyncio.Event) -> None:
    """Until the daemon stops."""
    changes, rate = STREAMS[pool]
    pace = Random()
    for change in changes(Random(0)):
        raw = msgspec.json.encode(change)
        try:
            if "type" in change:
                await intake.submit([Message(raw, pool)])
            else:
                await intake.submit_records(intake.sources.by_name[front_page.SOURCE.name], [SourceRecord(raw)])
        except Unavailable:
            if stopping.is_set():
                return
            raise
        await asyncio.sleep(pace.uniform(0.3, 1.7) / rate)
