"""Patches to aiokafka 0.14. Every use of its private parts is in this file, and pyproject.toml pins that release."""

import asyncio
import functools
import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator, collect_hosts
from aiokafka.consumer import fetcher
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaError, ProducerClosed
from aiokafka.producer import sender
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.protocol.admin import ApiVersionRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords, _MemoryRecordsPy

from streamdiv.service.kafka.replies import Replies

_METADATA_GAP_SECONDS = 0.03
_STOP_SECONDS = 2


class KafkaRecord(msgspec.Struct, gc=False):
    """What consumers return in place of ConsumerRecord, which costs as much to build as a change does to decode."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


class ClientId(str):
    """A client's name, which also carries its Replies. Nothing else is handed to every connection of a client."""

    replies: Replies


class _Fetched:
    """aiokafka's compiled reader of a fetch, and the bytes that it reads."""

    def __init__(self, data: bytes) -> None:
        self.data, batches = data, MemoryRecords(data)
        self.has_next, self.next_batch, self.size_in_bytes = batches.has_next, batches.next_batch, batches.size_in_bytes


class _LenientBytes(bytearray):
    def __getitem__(self, at: Any) -> Any:
        part = super().__getitem__(at)
        return _LenientBytes(part) if isinstance(at, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]  # aiokafka has no types
    _buffer: bytearray

    def _read_msg(self) -> Any:
        if not isinstance(self._buffer, _LenientBytes):
            self._buffer = _LenientBytes(self._buffer)
        return super()._read_msg()


class _LenientBatches(_MemoryRecordsPy):  # type: ignore[misc]  # aiokafka has no types
    """The slow reader, made to take a header whose name is not UTF-8."""

    def next_batch(self) -> _LenientBatch:
        batch = _LenientBatch(self._next_slice)
        self._cache_next()
        return batch


@functools.cache
def patch_aiokafka() -> None:
    _patch_reading()
    _patch_requests()
    # The pause when a transaction begins before the last one's markers are written, which takes a few milliseconds.
    sender.BACKOFF_OVERRIDE = 0.004
    # It logs every retry as an error. We log once, when we give up, with the cause that replies.py finds.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_is_worth_logging)


def _patch_reading() -> None:
    contains_abort_marker = PartitionRecords._contains_abort_marker
    unpack_records = PartitionRecords._unpack_records

    def allow_empty_control_batch(records: Any, batch: Any) -> bool:
        """The log cleaner leaves such batches on compacted topics, and aiokafka would never read past one."""
        try:
            return bool(contains_abort_marker(records, batch))
        except KafkaError:
            return False

    def light_record(_records: Any, place: Any, read: Any) -> KafkaRecord:
        return KafkaRecord(place[0], place[1], read.offset, read.timestamp, read.key, read.value, read.headers or ())

    def unpack_any_headers(records: Any) -> Iterator[KafkaRecord]:
        """A client can write any bytes as a header's name, and aiokafka would never read past such a record."""
        aborted = list(records._aborted_transactions)
        try:
            yield from unpack_records(records)
        except UnicodeDecodeError:
            records._records, resume = _LenientBatches(records._records.data), records.next_fetch_offset
            records._aborted_transactions, records._aborted_producers = aborted, set()
            yield from (record for record in unpack_records(records) if record.offset >= resume)

    fetcher.MemoryRecords = _Fetched
    PartitionRecords._unpack_records = unpack_any_headers
    PartitionRecords._consumer_record = light_record
    # This spares every record a call of `__next__`.
    PartitionRecords.__iter__ = lambda records: records._records_iterator
    PartitionRecords._contains_abort_marker = allow_empty_control_batch


def _patch_requests() -> None:
    connect, send, log_in = AIOKafkaConnection.connect, AIOKafkaConnection.send, OAuthAuthenticator.step
    metadata_update, add_message = AIOKafkaClient._metadata_update, MessageAccumulator.add_message

    def replies_at(connection: Any) -> tuple[Replies, str]:
        replies = getattr(connection._client_id, "replies", None) or Replies(0, "")
        return replies, f"{connection.host}:{connection.port}"

    async def connect_and_note(connection: Any) -> None:
        replies, broker = replies_at(connection)
        connection.throttled_until = 0.0
        # A connection begins with this request.
        replies.asked_at.setdefault((broker, ApiVersionRequest.API_KEY), time.monotonic())
        try:
            await connect(connection)
        except Exception as error:
            replies.refusals[broker] = error
            raise
        replies.refusals.pop(broker, None)
        replies.connections = [*(each for each in replies.connections if each.connected()), connection]

    async def send_and_note(connection: Any, request: Any, expect_response: bool = True) -> Any:
        """aiokafka does not wait while it is throttled, so its requests time out, and sending again costs more."""
        replies, broker = replies_at(connection)
        if (pause := connection.throttled_until - time.monotonic()) > 0:
            await asyncio.sleep(pause)
        replies.asked_at.setdefault((broker, request.API_KEY), time.monotonic())
        if (reply := await send(connection, request, expect_response)) is not None:
            connection.throttled_until = replies.note(broker, reply)
        return reply

    async def notice_refused_token(authenticator: Any, answer: bytes | None) -> Any:
        """A broker accepts a token with an empty answer. aiokafka takes any answer for that."""
        if answer:
            raise ConnectionError(f"the token is refused: {answer.decode(errors='replace')}")
        return await log_in(authenticator, answer)

    async def update_metadata_gently(client: Any, *arguments: Any) -> Any:
        """While a partition has no leader, aiokafka asks again at once, and so takes a whole core."""
        if (early := getattr(client, "next_update", 0) - time.monotonic()) > 0:
            await asyncio.sleep(early)
        client.next_update = time.monotonic() + _METADATA_GAP_SECONDS
        return await metadata_update(client, *arguments)

    def add_without_timeout(accumulator: Any, place: Any, key: Any, value: Any, _timeout: float, **more: Any) -> Any:
        """The wait for room in a batch is timed by `clients.deadline`, which allows for throttling."""
        return add_message(accumulator, place, key, value, 10**6, **more)

    AIOKafkaConnection.connect, AIOKafkaConnection.send = connect_and_note, send_and_note
    OAuthAuthenticator.step = notice_refused_token
    AIOKafkaClient._metadata_update = update_metadata_gently
    MessageAccumulator.add_message = add_without_timeout
    # By default, asking about a missing topic makes the broker create it, with its settings and not ours.
    MetadataRequest.__init__ = functools.partialmethod(MetadataRequest.__init__, allow_auto_topic_creation=False)
    # The brokers are tried in the order given, so that Clients can put a silent one last.
    AIOKafkaClient.hosts = property(lambda client: collect_hosts(client._bootstrap_servers, randomize=False))


def replies_of(producer: Any) -> Replies:
    replies: Replies = producer.client._client_id.replies
    return replies


def failure_of(producer: Any) -> BaseException | None:
    """The error that ended a producer. To whoever uses it afterwards, it only says that its state is wrong."""
    task: asyncio.Task[None] = producer._sender.sender_task
    return task.exception() if task.done() and not task.cancelled() else None


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A client that fails puts its error in many futures, and asyncio reports each one that nobody awaited."""
    message, error = record.getMessage(), record.exc_info and record.exc_info[1]
    if "exception was never retrieved" in message:
        return not isinstance(error, KafkaError)
    if message.startswith("Exception in callback") and "MessageAccumulator." in message:
        # A batch that fails while it waits for a retry is struck off aiokafka's list twice.
        return not isinstance(error, KeyError)
    return not message.startswith("Unclosed AIOKafkaConnection")


async def force_close(client: Any) -> None:
    """End a consumer, producer or admin client in any state. Its own `stop` can retry for ever, or raise."""
    connections = getattr(client, "client", None) or client._client
    try:
        # A consumer gets a moment to tell the broker that it leaves its group.
        if isinstance(client, AIOKafkaConsumer):
            stopping = asyncio.create_task(client.stop())
            stopping.add_done_callback(_ignore_result)
            await asyncio.wait([stopping], timeout=_STOP_SECONDS)
    finally:
        client._closed = True
        if isinstance(client, AIOKafkaProducer):
            # Otherwise whoever awaits a delivery would wait on.
            client._message_accumulator.fail_all(ProducerClosed("the connection was closed"))
        await asyncio.shield(_end_tasks(connections))


async def _end_tasks(connections: Any) -> None:
    # Some of these tasks swallow a cancellation, or start others on the way out.
    while tasks := [task for task in asyncio.all_tasks() if _works_for(task, connections)]:
        for task in tasks:
            task.add_done_callback(_ignore_result)
            task.cancel()
        await asyncio.wait(tasks, timeout=0.05)
    # Its own list lacks the connection of a start that was cut short.
    for connection in connections._client_id.replies.connections:
        connection.close()


def _works_for(task: asyncio.Task[Any], connections: Any) -> bool:
    frame = getattr(task.get_coro(), "cr_frame", None)
    if frame is None or not frame.f_globals["__name__"].startswith("aiokafka."):
        return False
    owner = frame.f_locals.get("self")
    return any(part is connections for part in (owner, getattr(owner, "client", None), getattr(owner, "_client", None)))


def _ignore_result(task: asyncio.Future[Any]) -> None:
    if not task.cancelled():
        task.exception()
