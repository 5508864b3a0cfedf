"""Reads a PUBLISH packet. paho's own reader hangs up at legal properties, and the broker would send them for ever."""

from typing import NamedTuple


class Packet(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    # What to acknowledge it by, unless its QoS is 0.
    mid: int


def read_publish(flags: int, body: bytearray) -> Packet:
    """The properties are skipped unread. None is needed: a topic alias comes only to a client that allows them."""
    qos, mid = flags >> 1 & 3, 0
    at = 2 + int.from_bytes(body[:2], "big")
    topic = body[2:at].decode(errors="backslashreplace")
    if qos:
        mid = int.from_bytes(body[at : at + 2], "big")
        at += 2
    properties = 0
    for place, byte in enumerate(body[at : at + 4]):
        properties |= (byte & 127) << 7 * place
        at += 1
        if byte < 128:
            break
    return Packet(topic, bytes(memoryview(body)[at + properties :]), qos, bool(flags & 1), mid)
