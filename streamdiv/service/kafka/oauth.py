"""Gets the token for a login by OAUTHBEARER. Each new connection asks for it, so a renewed one needs no restart."""

import asyncio
import inspect
import pkgutil
import re
import time
from typing import Any

from aiokafka.abc import AbstractTokenProvider

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.config.loading import read_secret

# A worker opens dozens of connections at a time, and the function may ask a server.
_REUSE_SECONDS = 5


class Tokens(AbstractTokenProvider):  # type: ignore[misc]  # aiokafka has no types
    def __init__(self, options: KafkaOptions) -> None:
        self._file, name = options.token_file, options.token_function
        self._source = f"--kafka-token-function {name}" if name else f"--kafka-token-file {self._file}"
        self._token, self._reused_until = "", 0.0
        try:
            self._function = pkgutil.resolve_name(name) if name else None
        except Exception as error:
            raise StreamdivError(f"--kafka-token-function: {show(name)} cannot be imported: {error}") from None
        if name and not callable(self._function):
            raise StreamdivError(f"--kafka-token-function: {show(name)} is no function; give MODULE:FUNCTION")

    async def token(self) -> str:
        """Raises ConnectionError, and so is tried again: whatever issues tokens may be away for a moment."""
        if time.monotonic() < self._reused_until:
            return self._token
        try:
            token = read_secret(self._file).reveal() if self._file else await self._call()
        except Exception as error:
            raise ConnectionError(f"no token from {self._source}: {type(error).__name__}: {error}") from None
        if not isinstance(token, str) or not re.fullmatch(r"[\w.~+/-]+=*", token := token.strip(), re.ASCII):
            raise ConnectionError(f"no token from {self._source}: it must give the bare token, as one word")
        if self._function:
            self._token, self._reused_until = token, time.monotonic() + _REUSE_SECONDS
        return token

    async def _call(self) -> Any:
        assert self._function is not None
        given = await asyncio.to_thread(self._function)
        given = await given if inspect.isawaitable(given) else given
        # AWS's signer, for one, returns the token and its expiry.
        return given[0] if isinstance(given, tuple) else given
