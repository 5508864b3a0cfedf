"""A real `streamdiv serve` process on a free loopback port."""

import http.client
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.support.needs import wait_for


class Answer(NamedTuple):
    status: int
    body: bytes
    headers: dict

    def json(self):
        return json.loads(self.body)


def environment(extra=None):
    """This process's environment without any option of the developer's own."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("STREAMDIV_")}
    return kept | {name: str(value) for name, value in (extra or {}).items()}


def run_streamdiv(*arguments, env=None, **options):
    """Run a command to its end."""
    command = [sys.executable, "-m", "streamdiv", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=environment(env), timeout=240, **options)


def as_lines(changes):
    """A request's body from one change, a list of them, or bytes."""
    if isinstance(changes, bytes):
        return changes
    changes = [changes] if isinstance(changes, dict) else changes
    return b"\n".join(change if isinstance(change, bytes) else json.dumps(change).encode() for change in changes)


class Daemon:
    """Keeps its state and its log under `folder`. May be started again after it has ended, on a new port by default."""

    def __init__(self, folder, *arguments, env=None, port=0):
        self.folder = Path(folder)
        self.state = self.folder / "state"
        self.log = self.folder / "daemon.log"
        self.arguments = [*map(str, arguments)]
        self.env = env or {}
        self.process = self.url = self.port = None
        self._listen = f"127.0.0.1:{port}"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, kind, *_):
        self.kill()
        if kind is not None:
            print(self.log.read_text(errors="replace")[-8000:], file=sys.stderr)

    def launch(self):
        """Start the process and wait for nothing."""
        self.folder.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "streamdiv", "serve", "--listen", self._listen, "--state-dir", str(self.state)]
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                [*command, *self.arguments], stdout=log, stderr=log, env=environment(self.env), cwd=self.folder
            )
        return self

    def start(self, ready=True):
        """Wait until it listens and, by default, until it is ready."""
        self.launch()
        self.url = self.wait_for_log("listening")["url"]
        self.port = int(self.url.rpartition(":")[2])
        return self.wait_ready() if ready else self

    def wait_ready(self):
        wait_for(lambda: self._alive() and self.get("/readyz").status == 200, "the daemon to be ready", 240)
        return self

    def wait_for_log(self, text):
        """The first entry since the latest start whose event holds `text`."""

        def found():
            entry = next((entry for entry in self.logs(latest=True) if text in entry["event"]), None)
            return entry or not self._alive()

        return wait_for(found, f"the daemon to log {text!r}")

    def request(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return Answer(response.status, response.read(), dict(response.headers))
        finally:
            connection.close()

    def get(self, path, headers=None):
        return self.request("GET", path, headers=headers)

    def post(self, changes, headers=None):
        return self.request("POST", "/v1/changes", as_lines(changes), headers)

    def selection(self, pool="default"):
        """The pool's latest selection, or None."""
        answer = self.get(f"/v1/pools/{quote(pool, safe='')}")
        return answer.json() if answer.status == 200 else None

    def metrics(self):
        """Values by series, such as `streamdiv_changes_total{outcome="accepted"}`."""
        series = {}
        for family in text_string_to_metric_families(self.get("/metrics").body.decode()):
            for sample in family.samples:
                labels = ",".join(f'{name}="{value}"' for name, value in sorted(sample.labels.items()))
                series[f"{sample.name}{{{labels}}}" if labels else sample.name] = sample.value
        return series

    def logs(self, latest=False):
        """The whole JSON lines logged, by every start or only by the latest."""
        lines = self.log.read_bytes()[self._log_start if latest else 0 :].split(b"\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith(b"{") and line.endswith(b"}")]

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.signal(signal.SIGTERM)
        return self.wait()

    def wait(self):
        return self.process.wait(120)

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def _alive(self):
        if self.process.poll() is not None:
            tail = self.log.read_text(errors="replace")[-4000:]
            raise AssertionError(f"the daemon exited with status {self.process.returncode}:\n{tail}")
        return True
