"""A session that the broker has lost, or will not keep for ever, is reported."""

import asyncio

from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto

LOST, EXPIRY = "streamdiv_mqtt_sessions_lost_total", "streamdiv_mqtt_session_expiry_seconds"


def warnings(daemon):
    return [entry for entry in daemon.logs(latest=True) if entry["level"] == "warning"]


def test_a_session_lost_while_the_daemon_was_down(tmp_path, mosquitto):
    with Daemon(tmp_path, "--mqtt", mosquitto.url) as daemon:
        assert (daemon.metrics()[LOST], daemon.metrics()[EXPIRY], warnings(daemon)) == (0, 2**32 - 1, [])
        for lost in 0, 1:
            assert daemon.stop() == 0
            mosquitto.stop()
            if lost:
                (mosquitto.folder / "mosquitto.db").unlink()
            mosquitto.start()
            daemon.start()
            assert daemon.metrics()[LOST] == lost
            assert ["has lost our session" in entry["event"] for entry in warnings(daemon)] == [True] * lost


async def test_a_broker_that_caps_the_expiry(tmp_path):
    """Mosquitto 2.0 does not announce a cap, so a relay adds one to its CONNACK, as managed brokers send it."""

    async def copy(source, target):
        while data := await source.read(2**16):
            target.write(data)
        target.close()

    async def relay(from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
        upstream = asyncio.create_task(copy(from_client, to_broker))
        kind, length = await from_broker.readexactly(2)
        flags, code, properties, *rest = await from_broker.readexactly(length)
        cap = b"\x11" + (3600).to_bytes(4, "big")
        to_client.write(bytes([kind, length + len(cap), flags, code, properties + len(cap), *rest]) + cap)
        await asyncio.gather(upstream, copy(from_broker, to_client), return_exceptions=True)

    def observe(port):
        with Daemon(tmp_path, "--mqtt", f"127.0.0.1:{port}") as daemon:
            return daemon.metrics()[EXPIRY], [(entry["link"], entry["seconds"]) for entry in warnings(daemon)]

    with Mosquitto(tmp_path) as broker:
        async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
            assert await asyncio.to_thread(observe, server.sockets[0].getsockname()[1]) == (3600, [("changes", 3600)])
