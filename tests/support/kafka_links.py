"""Proxies on loopback that stand for the network between one worker and the brokers, and can go silent."""

import asyncio
import threading
from contextlib import contextmanager, suppress
from functools import partial

OUTBOUND, INBOUND = "to the brokers", "from the brokers"


class Link:
    """Carries the listener `LINK<number>` of a `Kafka(links=...)`. A client that starts at `address` stays on it."""

    def __init__(self, kafka, number):
        name = f"LINK{number}"
        self._ports = [(ports[name], ports[f"{name}-proxy"]) for ports in kafka.ports]
        self.address = kafka.addresses[f"{name}-proxy"]
        self._passing = {
            (node, way): asyncio.Event() for node in range(len(self._ports)) for way in (OUTBOUND, INBOUND)
        }
        # A connection carries nothing more once its node's count has moved on.
        self._resets = [0] * len(self._ports)
        self._tasks = set()
        self._listening, self._closing = threading.Event(), asyncio.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self):
        self._thread.start()
        assert self._listening.wait(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    @contextmanager
    def cut(self, nodes, ways=(OUTBOUND, INBOUND), forget=False):
        """Nothing passes, and neither end is told. Afterwards it all arrives late, as TCP sends it again.

        With `forget` the connections that were open stay silent for good, as behind a firewall that lost its table.
        """
        gates = [self._passing[node, way] for node in nodes for way in ways]
        for gate in gates:
            self._loop.call_soon_threadsafe(gate.clear)
        try:
            yield
        finally:
            for node in nodes if forget else ():
                self._resets[node] += 1
            for gate in gates:
                self._loop.call_soon_threadsafe(gate.set)

    async def _serve(self):
        self._loop = asyncio.get_running_loop()
        for gate in self._passing.values():
            gate.set()
        servers = [
            await asyncio.start_server(partial(self._connect, node), "127.0.0.1", port)
            for node, (_, port) in enumerate(self._ports)
        ]
        self._listening.set()
        await self._closing.wait()
        for server in servers:
            server.close()

    async def _connect(self, node, from_worker, to_worker):
        resets = self._resets[node]

        async def carry(way, reader, writer):
            data = True
            while data:
                try:
                    data = await reader.read(2**18)
                except OSError:
                    data = b""
                await self._passing[node, way].wait()
                if self._resets[node] == resets:
                    writer.write(data) if data else writer.close()
                    with suppress(OSError):
                        await writer.drain()

        # asyncio holds no strong reference to a task, nor to a connection whose both ends are silent.
        self._tasks.add(asyncio.current_task())
        writers = [to_worker]
        with suppress(OSError, asyncio.CancelledError):
            await self._passing[node, OUTBOUND].wait()
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._ports[node][0])
            writers.append(to_broker)
            await asyncio.gather(carry(OUTBOUND, from_worker, to_broker), carry(INBOUND, from_broker, to_worker))
        for writer in writers:
            writer.close()
        self._tasks.remove(asyncio.current_task())
