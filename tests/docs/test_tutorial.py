"""The tutorial as it is written, but on free ports and with the tests' own broker."""

import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

from tests.support.daemon import environment
from tests.support.kafka import kafka  # noqa: F401  # a fixture
from tests.support.needs import ROOT, free_port, wait_for

# `make demo` and `make kafka` have tests of their own, and activating is done by PATH here.
SET_UP = ("make ", ". .venv")


def is_ready(address):
    try:
        with urlopen(f"http://{address}/readyz"):
            return True
    except OSError:
        return False


def test_each_step_shows_what_the_text_after_it_says(tmp_path, kafka):  # noqa: F811  # the fixture
    address, daemon, claims = f"127.0.0.1:{free_port()}", None, 0
    text = (ROOT / "docs" / "tutorial.md").read_text().replace("127.0.0.1:8750", address)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"PATH": path, "STREAMDIV_LISTEN": address, "STREAMDIV_NAME": "tutorial", "XDG_STATE_HOME": tmp_path}
    shell = {"cwd": tmp_path, "env": environment(options), "text": True}
    try:
        for code, after in re.findall(r"```sh\n(.*?)```\n\n(.*?)(?=\n\n|\Z)", text, flags=re.DOTALL):
            code = code.replace("127.0.0.1:9092", kafka.address)
            if code.startswith("streamdiv serve"):
                if daemon:
                    daemon.terminate()
                    assert daemon.wait() == 0
                daemon = subprocess.Popen(["sh", "-c", f"exec {code}"], **shell)
                wait_for(lambda: is_ready(address), "the daemon")
            elif not code.startswith(SET_UP):
                printed = subprocess.run(["sh", "-ec", code], check=True, stdout=subprocess.PIPE, **shell).stdout
                for claim in re.findall(r'`("[^`]+)`', after):
                    assert claim in printed
                    claims += 1
    finally:
        if daemon:
            daemon.kill()
            daemon.wait()
    assert claims == 5
