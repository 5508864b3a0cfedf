"""The product on the oldest release of each dependency that pyproject.toml allows."""

import json
import re
import shutil
import sys
import tomllib

import pytest

from tests.install.test_installed import ReadOnlyDaemon, run
from tests.mqtt.support import upsert, wait_changes, wait_retained
from tests.support import needs
from tests.support.daemon import environment
from tests.support.mosquitto import Mosquitto

REQUIRED = tomllib.loads((needs.ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def test_libraries_whose_private_parts_we_use_have_an_upper_bound():
    bounded = {re.match(r"[\w-]+", each)[0] for each in REQUIRED if ",<" in each}
    assert bounded >= {"aiokafka", "aiomqtt", "numba", "paho-mqtt"}


@pytest.mark.recompiles
def test_the_daemon_and_the_commands_run_on_every_lower_bound(tmp_path):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(needs.ROOT / "streamdiv", source / "streamdiv", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(needs.ROOT / name, source)
    oldest = ["==".join(re.match(r"(.+)>=([\d.]+)", each).groups()) for each in REQUIRED]
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-compile", source, *oldest)

    config = tmp_path / "streamdiv.toml"
    config.write_text("""[source.clicks]\nmap = '{pool: "news", type: "relevance", item: .id, delta: 1}'\n""")
    daemon = ReadOnlyDaemon(tmp_path, env={"NUMBA_CACHE_DIR": tmp_path / "kernels", "STREAMDIV_CONFIG": config})
    daemon.program = [venv / "bin/streamdiv"]

    def command(*arguments, **options):
        return run(*daemon.program, *arguments, env=environment({"NUMBA_CACHE_DIR": tmp_path / "kernels"}), **options)

    with Mosquitto(tmp_path, ["message_size_limit 2000"]) as broker:
        daemon.env["STREAMDIV_MQTT"] = broker.url
        with daemon:
            log = [upsert(f"a{n}", n % 5, vector=[1, n % 7, n % 3], pool="news") for n in range(40)]
            command("send", "-", "--mqtt", broker.url, input="\n".join(map(json.dumps, log)))
            wait_changes(daemon, "news", 40)
            assert daemon.request("POST", "/v1/sources/clicks", b'{"id": "a1"}').json()["accepted"] == 1
            selection = daemon.selection("news")
            assert (len(selection["items"]), selection["changes"]) == (10, 41)
            wait_retained(broker, {"streamdiv/selections/news": selection})
            for path in "/", "/metrics", "/v1/pools/news/items/a1", "/v1/schemas/change.json", "/page/map?pool=news":
                assert daemon.get(path).status == 200, path
            daemon.post(upsert("a", pool="large", meta={"title": "x" * 3000}))
            assert daemon.wait_for_log("refused a selection")["reason"] == "Packet too large"
            assert daemon.stop() == 0
    exported = command("export", "--state-dir", daemon.state, "--pool", "news")
    assert json.loads(exported.splitlines()[-1])["selection"] == selection
    assert json.loads(command("replay", "-", input=exported).splitlines()[-1]) == selection
    shutil.rmtree(venv)
