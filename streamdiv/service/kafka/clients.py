"""aiokafka's clients with safe defaults: each starts within a deadline, says why if it cannot, and always ends."""

import asyncio
import random
import ssl
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.failures import FORBIDDEN, TRANSIENT, describe
from streamdiv.service.kafka.oauth import Tokens
from streamdiv.service.kafka.patches import ClientId, failure_of, force_close, patch_aiokafka, replies_of
from streamdiv.service.kafka.replies import Replies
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
        self._brokers = random.sample(options.brokers, len(options.brokers))
        wants_tls = options.tls or options.ca or options.certificate
        context = tls_context("--kafka", options.ca, options.certificate, options.key) if wants_tls else None
        self._connection: dict[str, Any] = {
            "security_protocol": ("SASL_" if options.sasl else "") + ("SSL" if context else "PLAINTEXT"),
            "ssl_context": context,
            "sasl_mechanism": options.sasl or "PLAIN",
            "sasl_plain_username": options.username,
            "sasl_plain_password": options.password.reveal() if options.password else None,
            "sasl_oauth_token_provider": Tokens(options) if options.sasl == "OAUTHBEARER" else None,
            "request_timeout_ms": int(self.timeout * 1000),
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
        name, brokers = ClientId(settings.get("client_id", "streamdiv")), list(self._brokers)
        name.replies = replies = Replies(self.timeout, self._connection["security_protocol"])
        client = kind(bootstrap_servers=brokers, **self._connection | settings | {"client_id": name})
        try:
            try:
                async with asyncio.timeout(self.timeout):
                    await client.start()
            except errors.KafkaConnectionError as error:
                self._raise_if_refused(replies)
                raise ConnectionError(replies.explain() or describe(error)) from None
            except TimeoutError:
                # One silent broker uses up the whole timeout, so the next client begins with another.
                self._brokers = brokers[1:] + brokers[:1]
                raise
            yield client
        except FORBIDDEN as error:
            raise StreamdivError(f"Kafka denies this client access: {describe(error)}") from None
        except TRANSIENT as error:
            if cause := replies.explain():
                error.add_note(cause)
            raise
        finally:
            await force_close(client)

    def _raise_if_refused(self, replies: Replies) -> None:
        for broker, error in replies.refusals.items():
            if isinstance(error, ssl.SSLCertVerificationError):
                reason = f"{error.verify_message}; --kafka-ca names the authorities to trust"
                raise StreamdivError(f"the certificate of Kafka at {broker} is refused: {reason}")
            if isinstance(error, _NOT_LOGGED_IN):
                user = show(self.options.username) if self.options.username else "this token"
                raise StreamdivError(f"Kafka at {broker} refuses the login of {user}: {describe(error)}")


@asynccontextmanager
async def deadline(producer: AIOKafkaProducer) -> AsyncIterator[Callable[[], None]]:
    """For a block that produces. It times out if it does not call what it is given, at each step forward.

    Time for which a broker throttles the producer does not count.
    """
    replies, loop = replies_of(producer), asyncio.get_running_loop()

    def progress() -> None:
        when = loop.time() + max(0, replies.throttled_until - time.monotonic()) + replies.timeout
        # Moving the timer for every record would be slow.
        if when > (timeout.when() or 0) + 0.1:
            timeout.reschedule(when)

    try:
        async with asyncio.timeout(None) as timeout:
            progress()
            yield progress
    except (AssertionError, errors.IllegalOperation) as error:
        raise failure_of(producer) or errors.KafkaError(str(error)) from None
