"""aiokafka's clients with safe defaults: each starts within a deadline, says why if it cannot, and always ends."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.failures import FORBIDDEN, TRANSIENT, describe
from streamdiv.service.kafka.patches import force_close, patch_aiokafka
from streamdiv.service.runtime.tls import tls_context

_NOT_LOGGED_IN = (
    errors.AuthenticationFailedError,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)


class Clients:
    """Makes the clients of one cluster. Failures that no retry can fix come out of them as StreamdivError."""

    def __init__(self, options: KafkaOptions) -> None:
        patch_aiokafka()
        self.options = options
        self.timeout = options.timeout_seconds
        wants_tls = options.tls or options.ca or options.certificate
        context = tls_context("--kafka", options.ca, options.certificate, options.key) if wants_tls else None
        self._connection: dict[str, Any] = {
            "security_protocol": ("SASL_" if options.sasl else "") + ("SSL" if context else "PLAINTEXT"),
            "ssl_context": context,
            "sasl_mechanism": options.sasl or "PLAIN",
            "sasl_plain_username": options.username,
            "sasl_plain_password": options.password.reveal() if options.password else None,
            "request_timeout_ms": int(self.timeout * 1000),
            "client_id": "streamdiv",
        }

    def admin(self, **settings: Any) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
        return self._started(AIOKafkaAdminClient, settings)

    def producer(self, **settings: Any) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        """Nothing is flushed on the way out: await every delivery."""
        return self._started(AIOKafkaProducer, {"enable_idempotence": True, "retry_backoff_ms": 20} | settings)

    def consumer(self, **settings: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        safe = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        return self._started(AIOKafkaConsumer, safe | {"metadata_max_age_ms": 5000} | settings)

    @asynccontextmanager
    async def _started(self, kind: Any, settings: dict[str, Any]) -> AsyncIterator[Any]:
        client = kind(bootstrap_servers=self.options.brokers, **self._connection | settings)
        try:
            try:
                async with asyncio.timeout(self.timeout):
                    await client.start()
            except errors.KafkaConnectionError as error:
                raise await self._why_unreachable() or error from None
            yield client
        except FORBIDDEN as error:
            raise StreamdivError(f"Kafka denies this client access: {describe(error)}") from None
        finally:
            await force_close(client)

    async def _why_unreachable(self) -> Exception | None:
        """aiokafka only logs the cause, so connect once more to hear it."""
        found: Exception | None = None
        for host, port, _ in collect_hosts(self.options.brokers):
            try:
                (await create_conn(host, port, **self._connection)).close()
            except ssl.SSLCertVerificationError as error:
                reason = f"{error.verify_message}; --kafka-ca names the authorities to trust"
                return StreamdivError(f"the certificate of Kafka at {host}:{port} is refused: {reason}")
            except _NOT_LOGGED_IN as error:
                user = show(self.options.username)
                return StreamdivError(f"Kafka at {host}:{port} refuses the login of {user}: {describe(error)}")
            except (ssl.SSLError, ConnectionResetError, errors.KafkaConnectionError):
                protocol = self._connection["security_protocol"]
                found = ConnectionError(f"{host}:{port} hung up; is its listener {protocol}, and does it know us?")
            except ConnectionRefusedError:
                found = found or ConnectionError(f"nothing listens on {host}:{port}")
            except TRANSIENT as error:
                found = found or ConnectionError(f"{host}:{port}: {describe(error)}")
        return found
