"""One connection to the broker. All that reaches below aiomqtt's public surface is in this file.

aiomqtt acknowledges a message before anyone has read it, takes a refused publication for a success, heeds none of
the broker's limits, and cannot stop reading. So its inner paho client is used for those, on aiomqtt's event loop.
"""

import asyncio
import logging
import math
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import ConnectFlags
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamdiv.service.config.mqtt import MqttOptions
from streamdiv.service.mqtt.packets import Packet, read_publish
from streamdiv.service.runtime.tasks import within
from streamdiv.service.runtime.tls import tls_context

# The broker's answer to a publication that it took, and that no one has subscribed to.
UNHEARD = "No matching subscribers"

# The most messages that the broker sends ahead of their acknowledgement. All may come again after a crash, so this
# stays well below the number of ids that a pool remembers.
RECEIVE_WINDOW = 4000
NEVER_EXPIRES = 2**32 - 1

_NO_ANSWER = "no answer"
_SEND_WINDOW = 100
_KEEPALIVE_SECONDS = 15
_ANSWER_SECONDS = 30
_LARGEST_PACKET = 2**28 - 1
_PUBLISH_HEADER_BYTES = 10

# paho logs each failure that it also reports.
_quiet = logging.Logger("mqtt", logging.CRITICAL)

_PACKET_TOO_LARGE = 149
_unpack_reason = ReasonCode.unpack


def _unpack_reason_leniently(code: ReasonCode, buffer: Any) -> int:
    """Mosquitto's message_size_limit answers with a code that MQTT allows only in other packets. paho would hang up."""
    if code.packetType == PacketTypes.PUBACK and buffer[0] == _PACKET_TOO_LARGE:
        code.packetType = PacketTypes.DISCONNECT
    return _unpack_reason(code, buffer)


ReasonCode.unpack = _unpack_reason_leniently  # type: ignore[method-assign,assignment]


class Connection:
    """Whatever goes wrong with it is an MqttError."""

    def __init__(self, client: aiomqtt.Client, receive: Callable[[Packet], None], full: Callable[[], bool]) -> None:
        self._receive, self._full, self._paused = receive, full, False
        self._client, self._paho = client, client._client
        # Whether the broker had kept a session under this identifier.
        self.resumed = False
        # For how many seconds after a disconnect it will keep a persistent one.
        self.session_expiry = NEVER_EXPIRES
        self._window, self._largest = _SEND_WINDOW, _LARGEST_PACKET
        self._unanswered: dict[int, Callable[[str | None], None]] = {}
        self._moved = asyncio.Event()
        self._paho.manual_ack_set(True)
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_publish = self._on_publish
        self._paho._handle_publish = self._on_packet  # type: ignore[method-assign]  # see packets.py
        client._disconnected.add_done_callback(self._on_end)

    def check(self) -> None:
        if (ended := self._client._disconnected).done():
            raise aiomqtt.MqttError(f"the connection was lost ({ended.exception() or 'the broker closed it'})")

    async def subscribe(self, topic: str, options: SubscribeOptions) -> str | None:
        """The reason, if the broker refuses or grants a lower QoS."""
        # In a resumed session the answer comes behind the backlog, which is read only as there is room.
        patience = math.inf if self.resumed else None
        (answer,) = await self._client.subscribe(topic, options=options, timeout=patience)
        return None if answer == options.QoS else str(answer)

    def acknowledge(self, mid: int) -> None:
        if not self._client._disconnected.done():
            self._paho.ack(mid, 1)

    def resume_reading(self) -> None:
        """Reading stops while the receiver is full. Call this when it may have room, and several times a second."""
        if self._paused and (sock := self._paho.socket()) is not None:
            # The answer to a ping is among what is not being read, and paho would hang up for want of it.
            self._paho._ping_t = 0
            if not self._full():
                self._paused, loop = False, asyncio.get_running_loop()
                loop.add_reader(sock.fileno(), self._read)
                loop.call_soon(self._read)

    async def round_trip(self) -> None:
        """Return once the broker has read all that was written. Closing any sooner could lose acknowledgements."""
        self.check()
        await self._client.unsubscribe("never-subscribed")

    async def publish(self, topic: str, payload: bytes, retain: bool, answered: Callable[[str | None], None]) -> None:
        """Wait for room and send at QoS 1. Later, `answered` is given None, UNHEARD or why the broker refused."""
        await self._until_unanswered(self._window - 1)
        if (size := len(topic) + len(payload) + _PUBLISH_HEADER_BYTES) > self._largest:
            answered(f"the message has {size:,} bytes, and the broker takes at most {self._largest:,}")
        else:
            self._unanswered[self._paho.publish(topic, payload, qos=1, retain=retain).mid] = answered

    async def flush(self) -> None:
        """Wait until every publication has been answered."""
        await self._until_unanswered(0)

    async def _until_unanswered(self, most: int) -> None:
        self.check()
        while len(self._unanswered) > most:
            self._moved.clear()
            if not await within(_ANSWER_SECONDS, self._moved.wait()):
                raise aiomqtt.MqttError(f"the broker has acknowledged nothing for {_ANSWER_SECONDS} s")
            self.check()

    def _read(self) -> None:
        try:
            while (sock := self._paho.socket()) is not None:
                if self._full():
                    self._paused = True
                    asyncio.get_running_loop().remove_reader(sock.fileno())
                    return
                self._paho.loop_read()
                # The loop does not report what TLS has already decrypted.
                if not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
                    return
        except Exception as error:
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)

    def _on_packet(self) -> MQTTErrorCode:
        self._receive(read_publish(self._paho._in_packet["command"], self._paho._in_packet["packet"]))
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_connect(self, paho: Any, data: Any, flags: ConnectFlags, code: ReasonCode, limits: Any) -> None:
        asyncio.get_running_loop().add_reader(paho.socket().fileno(), self._read)
        self.resumed = flags.session_present
        self.session_expiry = getattr(limits, "SessionExpiryInterval", NEVER_EXPIRES)
        self._window = min(self._window, getattr(limits, "ReceiveMaximum", self._window))
        self._largest = getattr(limits, "MaximumPacketSize", self._largest)
        self._client._on_connect(paho, data, flags, code, limits)

    def _on_disconnect(self, *details: Any) -> None:
        # If the broker hangs up without a word, aiomqtt waits out its timeout.
        if not self._client._connected.done():
            self._client._connected.set_exception(aiomqtt.MqttError(_NO_ANSWER))
            self._client._connected.exception()
        self._client._on_disconnect(*details)

    def _on_publish(self, _paho: Any, _data: Any, mid: int, code: ReasonCode, _properties: Any) -> None:
        self._unanswered.pop(mid)(str(code) if code.value else None)
        self._moved.set()

    def _on_end(self, ended: asyncio.Future[None]) -> None:
        # Unless it is fetched, asyncio logs the error with a traceback.
        if not ended.cancelled():
            ended.exception()
        self._moved.set()


class Broker:
    def __init__(self, options: MqttOptions) -> None:
        self.address = options.address
        self._options = options
        files = options.ca, options.certificate, options.key
        self._tls = tls_context("--mqtt", *files) if options.endpoint.tls else None

    @asynccontextmanager
    async def connect(
        self,
        identifier: str,
        receive: Callable[[Packet], None] = lambda _: None,
        full: Callable[[], bool] = lambda: False,
        persistent: bool = False,
    ) -> AsyncIterator[Connection]:
        """`receive` may be called before this returns, with what a persistent session has kept."""
        client = self._client(identifier, persistent)
        connection = Connection(client, receive, full)
        try:
            try:
                await client.__aenter__()
            except aiomqtt.MqttError as error:
                raise aiomqtt.MqttError(self._explain(str(error))) from None
            yield connection
        finally:
            # aiomqtt's own exit can wait for a dead broker, and leaves the socket open after a failed start.
            # The pauses let it register the socket with the loop before that is closed.
            paho = client._client
            if paho.socket() is not None:
                with suppress(OSError):
                    paho.disconnect()
                    await asyncio.sleep(0)
                    paho.loop_write()
                    await asyncio.sleep(0)
                paho._sock_close()

    def _client(self, identifier: str, persistent: bool) -> aiomqtt.Client:
        options = self._options
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]  # not annotated upstream
        properties.ReceiveMaximum = RECEIVE_WINDOW
        properties.SessionExpiryInterval = NEVER_EXPIRES if persistent else 0
        return aiomqtt.Client(
            options.endpoint.host,
            options.endpoint.port,
            identifier=identifier,
            username=options.username,
            password=options.password.reveal() if options.password else None,
            tls_context=self._tls,
            protocol=aiomqtt.ProtocolVersion.V5,
            clean_start=not persistent,
            properties=properties,
            keepalive=_KEEPALIVE_SECONDS,
            max_inflight_messages=0,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )

    def _explain(self, error: str) -> str:
        if "CERTIFICATE_VERIFY_FAILED" in error:
            return f"{error}; --mqtt-ca names the authorities to trust"
        if "Not authorized" in error or "password" in error:
            return f"the login is refused: {error}"
        if error in (_NO_ANSWER, "Operation timed out"):
            wants = "a client certificate" if self._tls else "mqtts://"
            return f"{_NO_ANSWER}; is it an MQTT 5 broker, and does it want {wants}?"
        return error
