"""Shows the selections of pools that other workers hold."""

import time
from functools import partial

import structlog

from streamdiv.service.backoff import Backoff
from streamdiv.service.kafka.failures import PASSING, describe
from streamdiv.service.kafka.layout import place
from streamdiv.service.kafka.mends import Record
from streamdiv.service.kafka.reading import read_until
from streamdiv.service.kafka.site import Site

log = structlog.get_logger()


class Follower:
    """Reads what the holder of partition `number` publishes, and puts it on the board."""

    def __init__(self, site: Site, number: int) -> None:
        self._clients, self._layout, self._number = site.clients, site.layout, number
        self._show = site.daemon.board.follow
        self._report = partial(site.report, number)
        self._place = place(site.layout.selections, number)
        self._position = 0
        self._latest: dict[bytes | None, Record] = {}

    async def run(self) -> None:
        self._report("reading its latest selections")
        backoff = Backoff()
        while True:
            try:
                await self._follow()
            except PASSING as error:
                log.debug("following again", partition=self._number, reason=describe(error))
            await backoff.pause()

    async def _follow(self) -> None:
        here, timeout = self._place, self._clients.timeout
        async with self._clients.consumer(max_partition_fetch_bytes=4 * 2**20) as consumer:
            consumer.assign([here])
            consumer.seek(here, max(self._position, (await consumer.beginning_offsets([here]))[here]))
            # History is not news: of what is there already, only each pool's last selection is shown.
            end = (await consumer.end_offsets([here]))[here]
            async for records in read_until(consumer, here, end, timeout):
                self._note(records)
            self._publish()
            consumer.seek(here, end)
            self._report(None)
            while True:
                for record in (await consumer.getmany(timeout_ms=int(timeout * 1000))).get(here, ()):
                    self._note([record])
                    self._publish()
                # Every answer to a fetch renews this, also an empty one.
                if time.time() - (consumer.last_poll_timestamp(here) or 0) / 1000 > timeout:
                    raise TimeoutError

    def _note(self, records: list[Record]) -> None:
        for record in records:
            self._latest[record.key] = record
            self._position = record.offset + 1

    def _publish(self) -> None:
        for key, record in self._latest.items():
            pool = (key or b"").decode(errors="replace")
            if self._layout.owner(pool) == self._number:
                self._show(pool, record.value)
        self._latest.clear()
