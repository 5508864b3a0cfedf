"""A pod is replaced as Kubernetes does it: the preStop hook, then SIGTERM, with the Service a moment behind."""

import http.client
import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import yaml

from tests.deploy.support import DEPLOY
from tests.support.daemon import Daemon
from tests.support.needs import wait_for


def pre_stop(daemon):
    """The shipped hook, for this process. The test waits for a condition in place of its sleep."""
    manifests = yaml.safe_load_all((DEPLOY / "kubernetes" / "streamdiv.yaml").read_text())
    pod = next(each for each in manifests if each["kind"] == "Deployment")["spec"]["template"]["spec"]
    *shell, script = pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    kill, signal, process, _, sleep, seconds = script.split()
    assert (process, sleep) == ("1", "sleep")
    assert int(seconds) + 30 <= pod["terminationGracePeriodSeconds"]
    subprocess.run([*shell, f"{kill} {signal} {daemon.process.pid}"], check=True)


def test_no_request_is_refused_though_clients_keep_their_connections(tmp_path):
    answers, over = [], threading.Event()

    def client():
        connection = None
        while not over.is_set():
            if connection is None or connection.sock is None:
                connection = http.client.HTTPConnection("127.0.0.1", service["port"])
            connection.request("POST", "/v1/changes", json.dumps({"type": "upsert", "item": "a"}))
            response = connection.getresponse()
            response.read()
            answers.append((connection.port, response.status))
        connection.close()

    def requests_go_only_to(daemon):
        seen = len(answers)
        wait_for(lambda: len(answers) > seen + 50 and set(answers[-50:]) == {(daemon.port, 200)}, "50 answers")

    with Daemon(tmp_path / "old") as old, Daemon(tmp_path / "new") as new, ThreadPoolExecutor() as threads:
        service = {"port": old.port}
        clients = [threads.submit(client) for _ in range(3)]
        try:
            requests_go_only_to(old)
            pre_stop(old)
            wait_for(lambda: old.get("/readyz").status == 503, "the old pod to drain")
            requests_go_only_to(old)
            service["port"] = new.port
            requests_go_only_to(new)
            assert old.stop() == 0
            requests_go_only_to(new)
        finally:
            over.set()
        for each in clients:
            each.result()
        assert {status for _, status in answers} == {200}
        assert sum(port == new.port for port, _ in answers) == new.selection()["changes"]
