"""Reads a PUBLISH packet. paho's own reader hangs up at legal properties, and the broker would send them for ever."""

import time
from typing import NamedTuple

from paho.mqtt.properties import VariableByteIntegers

_USER_PROPERTY = 0x26
# The sizes of those properties of a PUBLISH that are numbers. The others are strings, each behind its length.
_NUMBER_BYTES = {0x01: 1, 0x02: 4, 0x23: 2}


class Packet(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    # What to acknowledge it by, unless its QoS is 0.
    mid: int
    properties: bytes
    # On the monotonic clock.
    arrived: float

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.payload)


def read_publish(flags: int, body: bytearray) -> Packet:
    """The properties are kept unread. A topic alias comes only to a client that allows them, and we do not."""
    qos, mid = flags >> 1 & 3, 0
    at = 2 + int.from_bytes(body[:2], "big")
    topic = body[2:at].decode(errors="backslashreplace")
    if qos:
        mid = int.from_bytes(body[at : at + 2], "big")
        at += 2
    length, length_bytes = VariableByteIntegers.decode(body[at : at + 4])  # type: ignore[no-untyped-call]
    start, end = at + length_bytes, at + length_bytes + length
    payload, properties = bytes(memoryview(body)[end:]), bytes(body[start:end])
    return Packet(topic, payload, qos, bool(flags & 1), mid, properties, time.monotonic())


def user_properties(properties: bytes) -> list[tuple[str, bytes]]:
    """The names and values that the publisher added. Others are skipped."""
    found, at = [], 0

    def string() -> bytes:
        nonlocal at
        start, at = at + 2, at + 2 + int.from_bytes(properties[at : at + 2], "big")
        return properties[start:at]

    while at < len(properties):
        kind, at = properties[at], at + 1
        if kind == _USER_PROPERTY:
            found.append((string().decode(errors="replace"), string()))
        elif kind in _NUMBER_BYTES:
            at += _NUMBER_BYTES[kind]
        else:
            string()
    return found
