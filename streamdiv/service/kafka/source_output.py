"""What one source adds to a transaction: its changes for the routed topic, and its rejected records."""

from aiokafka import TopicPartition

from streamdiv.schema.errors import Rejected
from streamdiv.service.engine.messages import Rejection
from streamdiv.service.kafka.layout import Layout
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.transaction import SOURCE_RECORD, Outgoing, rejected_record
from streamdiv.service.sources.source import Result

_MOST_RECORDS = 4000
_MOST_BYTES = 4 * 2**20


class Output:
    def __init__(self, layout: Layout, number: int, source: str) -> None:
        self._layout, self._number, self._source = layout, number, source
        self._targets: dict[str, tuple[TopicPartition, bytes]] = {}
        self._size = 0
        self.outgoing: list[Outgoing] = []
        self.rejections: list[Rejection] = []
        self.results: list[Result] = []

    @property
    def full(self) -> bool:
        return max(len(self.results), len(self.outgoing)) >= _MOST_RECORDS or self._size >= _MOST_BYTES

    def add(self, records: list[KafkaRecord], results: list[Result]) -> None:
        """Some records of one partition, and what became of each."""
        routed = self._layout.routed
        room = routed.value_bytes
        origin = f"{self._source} {records[0].topic} {records[0].partition} %d".encode()
        for record, result in zip(records, results, strict=True):
            for change in () if isinstance(result, Rejected) else result:
                if len(change.raw) > room:
                    result = Rejected(f"a change of {len(change.raw):,} bytes is too large for {routed.name}")
            self.results.append(result)
            if isinstance(result, Rejected):
                self._reject(record, result)
                continue
            headers = [(SOURCE_RECORD, origin % record.offset)]
            for change in result:
                place, key = self._targets.get(change.pool) or self._target(change.pool)
                self.outgoing.append(Outgoing(place, key, change.raw, headers))
                self._size += len(change.raw)

    def _reject(self, record: KafkaRecord, cause: Rejected) -> None:
        self.rejections.append(Rejection.of_record(self._source, cause, record.value, record))
        self.outgoing.append(rejected_record(self._layout, self._number, self.rejections[-1]))
        self._size += len(record.value or b"")

    def _target(self, pool: str) -> tuple[TopicPartition, bytes]:
        self._targets[pool] = self._layout.routed.place(self._layout.owner(pool)), pool.encode()
        return self._targets[pool]
