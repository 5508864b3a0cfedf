"""A loop whose turns are long, as under a flood of requests, must still take in a burst of connections."""

import asyncio
import socket
from contextlib import ExitStack

import pytest
import uvloop
from aiohttp import web

from streamdiv.service.web.app import _listen


def test_uvloop_accepts_many_connections_in_a_few_turns_and_frees_the_port():
    async def connections_after(turns):
        runner = web.AppRunner(web.Application())
        await runner.setup()
        await _listen(runner, "127.0.0.1", 0)
        address = runner.addresses[0]
        with pytest.raises(OSError, match="in use"):
            await _listen(runner, *address)
        with ExitStack() as clients:
            for _ in range(48):
                clients.enter_context(socket.create_connection(address))
            for _ in range(turns):
                await asyncio.sleep(0)
            count = len(runner.server.connections)
        await runner.cleanup()
        return count, address

    count, address = uvloop.run(connections_after(12))
    assert count == 48
    socket.create_server(address).close()
