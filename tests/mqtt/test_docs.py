"""The commands and the access list in docs/mqtt.md, on another port."""

import json
import re
import shlex
import shutil
import subprocess

from tests.support import needs
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto

PAGE = (needs.ROOT / "docs" / "mqtt.md").read_text()


def test_the_examples(tmp_path):
    if not shutil.which("mosquitto_sub"):
        needs.unavailable("mosquitto-clients", "mosquitto_sub is not installed")
    publish, subscribe, retire = re.findall(r"^mosquitto_.*", PAGE, re.MULTILINE)
    acl = "".join(re.findall(r"^topic .*\n", PAGE, re.MULTILINE)) + "user producer\ntopic readwrite #\n"

    def run(line):
        command = [*shlex.split(line), "-h", "127.0.0.1", "-p", str(broker.port), "-u", "producer"]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=120).stdout

    with Mosquitto(tmp_path, acl=acl) as broker, Daemon(tmp_path, "--mqtt", broker.url) as daemon:
        run(publish)
        assert json.loads(run(subscribe))["items"] == ["a1"]
        assert daemon.stop() == 0
        run(retire)
        sent = run(f"{publish} -V 5 --debug")
        assert b"RC:16" in sent, "no subscriber is left"
