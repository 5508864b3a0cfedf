"""A real Mosquitto on loopback, and plain paho clients that share no code with the daemon."""

import getpass
import json
import signal
import subprocess
import threading
from pathlib import Path

import paho.mqtt.client as paho
import pytest

from tests.support import needs
from tests.support.system_packages import find

USER, PASSWORD = "streamdiv", "tr0ub4dor&3"
DURABLE = ("persistence true", "max_queued_messages 1000000")


class Mosquitto:
    """`url` lets anyone in. With `secure`, `password_url` is TLS with a login, and `certificate_url` mutual TLS.

    `certificate` and `key` serve as authority, broker and client. `acl` is the text of an access list.
    """

    def __init__(self, folder, settings=DURABLE, secure=False, acl=None):
        self.program = find("mosquitto") or needs.unavailable("Mosquitto", "mosquitto is not installed")
        self.folder = Path(folder) / "mosquitto"
        self.folder.mkdir(parents=True)
        self.log, self.process, self._clients = self.folder / "log", None, []
        self.port = needs.free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # Started as root, it would become a user who cannot enter the test's folder.
        lines = [f"user {getpass.getuser()}", f"persistence_location {self.folder}/", "set_tcp_nodelay true"]
        lines = ["per_listener_settings true", *lines, *settings]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        (self.folder / "conf").write_text("\n".join([*lines, *(self._secure_listeners() if secure else []), ""]))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
        for client in self._clients:
            client.disconnect()
            client.loop_stop()

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen([self.program, "-c", self.folder / "conf"], stdout=log, stderr=log)

        def running():
            assert self.process.poll() is None, self.log.read_text()
            return " running" in self.log.read_text()

        needs.wait_for(running, "Mosquitto to start")

    def stop(self, how=signal.SIGTERM):
        """SIGTERM lets it save its sessions and retained messages."""
        if self.process is not None:
            self.process.send_signal(how)
            self.process.wait()

    def client(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.1, 0.5)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self._clients.append(client)
        return client

    def publish(self, topic, *changes, qos=1, retain=False):
        """Each change is a dict or bytes. Returns once the broker has them all."""
        client = self.client()
        for change in changes:
            sent = client.publish(topic, json.dumps(change) if isinstance(change, dict) else change, qos, retain)
        needs.wait_for(sent.is_published, "the broker to take the messages")
        client.disconnect()

    def subscribe(self, topic):
        """A list that fills with the messages. It holds the retained ones on return."""
        client, messages, answers = self.client(), [], threading.Semaphore(0)
        client.on_message = lambda _client, _data, message: messages.append(message)
        client.on_subscribe = lambda *_: answers.release()
        # The second answer comes after what the first subscription set off.
        for each in (topic, "nothing"):
            client.subscribe(each, qos=1)
            assert answers.acquire(timeout=120)
        return messages

    def retained(self, topic="#"):
        """What a subscriber who comes now is given, by topic. For up to 20 messages, which the broker sends at once."""
        found = {each.topic: json.loads(each.payload) for each in self.subscribe(topic).copy() if each.retain}
        self._clients.pop().disconnect()
        return found

    def _secure_listeners(self):
        self.certificate, self.key = self.folder / "certificate.pem", self.folder / "key.pem"
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=streamdiv"
        files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", self.key, "-out", self.certificate]
        subprocess.run([*request.split(), *files], check=True, capture_output=True)
        passwords = self.folder / "passwords"
        subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, USER, PASSWORD], check=True, capture_output=True)
        first, second = needs.free_port(), needs.free_port()
        self.password_url, self.certificate_url = f"mqtts://127.0.0.1:{first}", f"mqtts://127.0.0.1:{second}"
        tls = [f"cafile {self.certificate}", f"certfile {self.certificate}", f"keyfile {self.key}"]
        return [
            *[f"listener {first} 127.0.0.1", *tls, f"password_file {passwords}"],
            *[f"listener {second} 127.0.0.1", *tls, "require_certificate true", "use_identity_as_username true"],
        ]


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
