"""Publishes changes for `streamdiv send --mqtt`."""

import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from aiomqtt import MqttError

from streamdiv.cli.clients.batches import Send
from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.mqtt import MqttOptions
from streamdiv.service.mqtt.connection import UNHEARD, Broker
from streamdiv.service.mqtt.topics import topic_of


@asynccontextmanager
async def mqtt_sender(options: MqttOptions, name: str) -> AsyncIterator[Send]:
    """A connection that breaks is not made again: without ids, changes could be applied twice."""
    prefix = f"{name}/changes"

    async def send(changes: list[tuple[str, bytes]]) -> dict[int, str]:
        answers: dict[int, str | None] = {}
        try:
            for position, (pool, raw) in enumerate(changes):
                await connection.publish(topic_of(prefix, pool), raw, False, partial(answers.__setitem__, position))
            await connection.flush()
            if UNHEARD in answers.values():
                raise MqttError(f"no daemon has subscribed to {prefix}/#, so changes are not kept; start one first")
        except MqttError as error:
            raise failure(error) from None
        return {position: f"MQTT: {answer}" for position, answer in answers.items() if answer}

    def failure(error: MqttError) -> StreamdivError:
        return StreamdivError(f"MQTT at {options.address}: {error}")

    try:
        async with Broker(options).connect(f"{name}-send-{uuid.uuid4().hex[:8]}") as connection:
            yield send
    except MqttError as error:
        raise failure(error) from None
