"""Shows the selections of pools that other workers hold."""

import time
from functools import partial

import structlog

from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import keep_running
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.reading import read_between

log = structlog.get_logger()


class Follower:
    """Reads what the holder of partition `number` publishes, so that this worker can serve it too."""

    def __init__(self, context: Context, number: int) -> None:
        self._clients, self._layout, self._number = context.clients, context.layout, number
        self._show = context.worker.selections.follow
        self._report = partial(context.report, number)
        self._place = context.layout.selections.place(number)
        self._position = 0
        self._latest: dict[bytes | None, KafkaRecord] = {}

    async def run(self) -> None:
        self._report("reading its latest selections")
        await keep_running(self._follow, lambda why: log.debug("following again", partition=self._number, reason=why))

    async def _follow(self) -> None:
        here, timeout = self._place, self._clients.timeout
        async with self._clients.consumer(max_partition_fetch_bytes=4 * 2**20) as consumer:
            consumer.assign([here])
            start = max(self._position, (await consumer.beginning_offsets([here]))[here])
            # Of what the topic holds already, only each pool's last selection is shown.
            end = (await consumer.end_offsets([here]))[here]
            async for records in read_between(consumer, here, start, end, timeout):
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

    def _note(self, records: list[KafkaRecord]) -> None:
        for record in records:
            self._latest[record.key] = record
            self._position = record.offset + 1

    def _publish(self) -> None:
        for key, record in self._latest.items():
            pool = (key or b"").decode(errors="replace")
            if self._layout.owner(pool) == self._number:
                self._show(pool, record.value)
        self._latest.clear()
