"""Remembers what the brokers last told a client.

aiokafka retries most errors until its caller gives up, and then all that the caller has is a timeout. With these
replies that timeout gets its cause.
"""

import ssl
import time
from collections.abc import Iterator
from typing import Any

from aiokafka import errors

from streamdiv.service.kafka.failures import describe

_HINTS = {
    errors.CoordinatorNotAvailableError: "if this lasts, fewer brokers are up than their "
    "transaction.state.log.replication.factor or offsets.topic.replication.factor",
    errors.NotEnoughReplicasError: "fewer copies are in sync than the topic's min.insync.replicas",
}
_MOST_CAUSES = 3


class Replies:
    """Those of one client. patches.py fills them in. A broker is named by its HOST:PORT."""

    def __init__(self, timeout: float, protocol: str) -> None:
        self.timeout, self._protocol = timeout, protocol
        self.connections: list[Any] = []
        # Why the last attempt to connect failed.
        self.refusals: dict[str, Exception] = {}
        # By broker and kind of request, since when a reply is awaited. All times are on the monotonic clock.
        self.asked_at: dict[tuple[str, int], float] = {}
        # A broker that enforces a quota replies at once, and then reads nothing more for a while.
        self.throttled_until = 0.0
        # By kind of request, so an error is forgotten once a retry succeeds.
        self._latest: dict[int, Any] = {}

    def note(self, broker: str, reply: Any) -> float:
        """Returns until when the broker will not read from that connection."""
        self.asked_at.pop((broker, reply.API_KEY), None)
        self._latest[reply.API_KEY] = reply
        if not (pause := getattr(reply, "throttle_time_ms", 0)):
            return 0.0
        until = time.monotonic() + pause / 1000
        self.throttled_until = max(self.throttled_until, until)
        return until

    def explain(self) -> str:
        """What is wrong as far as the brokers have said, or else an empty text."""
        now = time.monotonic()
        causes = [self._refusal(broker, error) for broker, error in self.refusals.items()]
        for reply in self._latest.values():
            request = type(reply).__name__.partition("Response")[0]
            found = _errors(reply.SCHEMA, [getattr(reply, name) for name in reply.SCHEMA.names], "")
            # One of each kind, since a reply may repeat it for every partition.
            causes += [f"Kafka answers {request} with {error}" for error in dict(found).values()]
        if now < self.throttled_until + self.timeout and self.throttled_until:
            causes.append("Kafka throttles this client, which is over its quota")
        silent = {broker for (broker, _), asked in self.asked_at.items() if 0.5 < (now - asked) / self.timeout < 3}
        causes += [f"{broker} does not answer" for broker in sorted(silent - self.refusals.keys())]
        return "; ".join(list(dict.fromkeys(causes))[:_MOST_CAUSES])

    def _refusal(self, broker: str, error: Exception) -> str:
        if isinstance(error, ssl.SSLError | ConnectionResetError | errors.KafkaConnectionError):
            return f"{broker} hung up; is its listener {self._protocol}, and does it know us?"
        if isinstance(error, ConnectionRefusedError):
            return f"nothing listens on {broker}"
        return f"{broker}: {describe(error)}"


def _errors(schema: Any, values: Any, about: str) -> Iterator[tuple[int, str]]:
    """Every error code in a reply, and its name with the topic that it is about."""
    fields = dict(zip(schema.names, values, strict=True))
    if isinstance(topic := fields.get("topic") or fields.get("topics"), str):
        about = f" for {topic}"
    if code := fields.get("error_code"):
        kind = errors.for_code(code)
        hint = f": {_HINTS[kind]}" if kind in _HINTS else ""
        yield code, f"{kind.message if kind.errno == code else f'error {code}'}{about}{hint}"
    for field, value in zip(schema.fields, values, strict=True):
        if hasattr(inner := getattr(field, "array_of", None), "names"):
            for each in value or ():
                yield from _errors(inner, each, about)
