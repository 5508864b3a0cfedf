"""A real Apache Kafka on loopback, from Maven jars. `python -m tests.support.kafka [PORT]` runs a throwaway one.

Tests import the `kafka` fixture, one broker a process, and keep apart by using their own topic names.
A test that stops brokers, or needs three or TLS, makes its own: `with Kafka(tmp_path, nodes=3) as kafka`.
"""

import atexit
import base64
import fcntl
import functools
import hashlib
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.support import needs

POM = Path(__file__).with_name("kafka-pom.xml")
POLICY = Path(__file__).with_name("ManagedPolicy.java")
CACHE = needs.ROOT / ".cache" / "kafka"
USER, GUEST, PASSWORD = "streamdiv", "guest", "correct-horse-battery"
# These JVMs live for a minute on a busy machine, so start-up counts for more than peak speed.
QUICK = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xms128m", "-Xmx768m"]
LOGGING = """
appender.out.type = Console
appender.out.name = out
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d %p %c{1} %m%n
rootLogger.level = WARN
rootLogger.appenderRef.out.ref = out
logger.started.name = kafka.server.KafkaRaftServer
logger.started.level = INFO
"""


class Unavailable(Exception):
    """Java or the jars cannot be had."""


@functools.cache
def jars():
    """The folder of Kafka's jars, fetched once however many processes ask."""
    if not shutil.which("java"):
        raise Unavailable("java (17 or later) is not on PATH")
    folder = CACHE / hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            _fetch(folder)
    return folder


def _fetch(folder):
    if not shutil.which("mvn"):
        raise Unavailable("mvn is not on PATH")
    print("Fetching Apache Kafka with Maven, once", file=sys.stderr)
    partial = folder.with_suffix(".partial")
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
    options = ["--batch-mode", "--quiet", f"--file={POM}", "-DincludeScope=runtime", f"-DoutputDirectory={partial}"]
    done = subprocess.run(["mvn", *options, goal], capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"Maven failed: {done.stdout[-1000:]}")
    partial.rename(folder)


def require_jars():
    try:
        jars()
    except Unavailable as error:
        needs.unavailable("Kafka", error)


def java(main, *arguments, flags=QUICK, classes=""):
    """The command line that runs one of Kafka's classes."""
    return ["java", *flags, "-cp", f"{jars()}/*:{classes}".rstrip(":"), main, *map(str, arguments)]


def token(seconds):
    """An unsigned JWT for USER that lasts this long. The broker checks it with Kafka's own validator for those."""
    parts = {"alg": "none"}, {"sub": USER, "iat": time.time() - 600, "exp": time.time() + seconds}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class Kafka:
    """One or three nodes. `address` is for plain clients.

    With `secure`, `addresses` also holds `SSL` (which wants a client certificate), `SASL_PLAINTEXT` and `SASL_SSL`.
    USER and PASSWORD work with PLAIN and both SCRAMs. `certificate` and `key` serve as authority, broker and client.
    GUEST logs in with PLAIN and the same password, and may do only what an ACL allows. OAUTHBEARER takes a `token`.
    It also has limits as a managed cluster does: ManagedPolicy.java, and transactions of at most 400 s.

    Each of the `links` is one more plain listener, which advertises the ports of a `kafka_links.Link`.
    """

    def __init__(self, folder, nodes=1, secure=False, port=None, settings=None, flags=QUICK, links=0):
        self.folder, self.secure, self.settings, self.flags = Path(folder), secure, settings or {}, flags
        listeners = ["PLAINTEXT", "CONTROLLER", *(["SSL", "SASL_PLAINTEXT", "SASL_SSL"] if secure else [])]
        listeners += [f"LINK{number}{end}" for number in range(links) for end in ("", "-proxy")]
        self.ports = [{listener: needs.free_port() for listener in listeners} for _ in range(nodes)]
        if port:
            self.ports[0]["PLAINTEXT"] = port
        self.addresses = {name: ",".join(f"127.0.0.1:{ports[name]}" for ports in self.ports) for name in listeners}
        self.address = self.addresses["PLAINTEXT"]
        self.certificate, self.key = self.folder / "certificate.pem", self.folder / "key.pem"
        self.processes = {}

    def __enter__(self):
        require_jars()
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self, *nodes, wait=True):
        """Start these nodes, or all, with whatever data they had."""
        nodes = nodes or range(len(self.ports))
        if not (self.folder / "logging.properties").exists():
            self._format()
        flags = [*self.flags, f"-Dlog4j2.configurationFile={self.folder / 'logging.properties'}"]
        for node in nodes:
            with self._log(node).open("w") as log:
                command = java("kafka.Kafka", self.folder / f"{node}.properties", flags=flags, classes=self.folder)
                self.processes[node] = subprocess.Popen(command, stdout=log, stderr=log, stdin=subprocess.DEVNULL)
        for node in nodes if wait else ():
            needs.wait_for(lambda node=node: self.is_up(node), f"Kafka node {node} to start", 240)

    def is_up(self, node):
        log = self._log(node).read_text()
        if self.processes[node].poll() is not None:
            raise RuntimeError(f"Kafka node {node} exited:\n{log[-3000:]}")
        return "Kafka Server started" in log

    def stop(self, *nodes, how=signal.SIGKILL):
        """End these nodes, or all. With SIGTERM a node first hands its partitions over."""
        for node in nodes or list(self.processes):
            process = self.processes.pop(node)
            process.send_signal(how)
            process.wait()

    def _log(self, node):
        return self.folder / f"{node}.log"

    def _format(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "logging.properties").write_text(LOGGING)
        users = []
        if self.secure:
            self._make_certificate()
            # A JRE has the compiler too, though no `javac`.
            compiling = java("com.sun.tools.javac.Main", "-proc:none", "-d", self.folder, POLICY)
            subprocess.run(compiling, check=True, capture_output=True)
            users = [f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)]
        runs = []
        for node in range(len(self.ports)):
            path = self.folder / f"{node}.properties"
            path.write_text("".join(f"{name}={value}\n" for name, value in self._properties(node).items()))
            arguments = "format", "-t", "c3RyZWFtZGl2LXRlc3RzIQ", "-c", path, *users
            command = java("kafka.tools.StorageTool", *arguments, classes=self.folder)
            runs.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True))
        for run in runs:
            output = run.communicate()[0]
            if run.returncode:
                raise RuntimeError(f"Kafka's storage was not formatted:\n{output}")

    def _make_certificate(self):
        request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=streamdiv-tests"
        files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", self.key, "-out", self.certificate]
        subprocess.run([*request.split(), *files], check=True, capture_output=True)
        (self.folder / "keystore.pem").write_text(self.key.read_text() + self.certificate.read_text())

    def _properties(self, node):
        ports = self.ports[node]
        listeners = {name: f"{name}://127.0.0.1:{port}" for name, port in ports.items() if "-proxy" not in name}
        advertised = {name: ports.get(f"{name}-proxy", ports[name]) for name in listeners if name != "CONTROLLER"}
        copies = len(self.ports)
        properties = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{p['CONTROLLER']}" for n, p in enumerate(self.ports)),
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join(listeners.values()),
            "advertised.listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in advertised.items()),
            "listener.security.protocol.map": ",".join(
                f"{name}:{name if name.startswith(('SSL', 'SASL')) else 'PLAINTEXT'}" for name in listeners
            ),
            "log.dirs": self.folder / f"data-{node}",
            "default.replication.factor": copies,
            "min.insync.replicas": copies // 2 + 1,
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": copies // 2 + 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 500,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            "log.cleaner.dedupe.buffer.size": 16 * 2**20,
            "log.cleaner.backoff.ms": 500,
            "log.index.size.max.bytes": 2**20,
            "num.network.threads": 2,
            "num.io.threads": 4,
        }
        if self.secure:
            security = "org.apache.kafka.common.security"
            properties |= {
                "ssl.keystore.type": "PEM",
                "ssl.keystore.location": self.folder / "keystore.pem",
                "ssl.truststore.type": "PEM",
                "ssl.truststore.location": self.certificate,
                "listener.name.ssl.ssl.client.auth": "required",
                "create.topic.policy.class.name": POLICY.stem,
                "transaction.max.timeout.ms": 400_000,
                "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
                "super.users": f"User:ANONYMOUS;User:{USER};User:CN=streamdiv-tests",
                "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            }
            for name in ("listener.name.sasl_plaintext", "listener.name.sasl_ssl"):
                users = " ".join(f'user_{user}="{PASSWORD}"' for user in (USER, GUEST))
                plain = f"{security}.plain.PlainLoginModule required {users};"
                properties[f"{name}.plain.sasl.jaas.config"] = plain
                bearer = f'{security}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="-";'
                properties[f"{name}.oauthbearer.sasl.jaas.config"] = bearer
                # With this set, the broker hangs up on a client whose token has expired.
                properties[f"{name}.oauthbearer.connections.max.reauth.ms"] = 3_600_000
                for bits in (256, 512):
                    scram = f"{security}.scram.ScramLoginModule required;"
                    properties[f"{name}.scram-sha-{bits}.sasl.jaas.config"] = scram
        return properties | self.settings


@functools.cache
def _shared():
    folder = tempfile.mkdtemp(prefix="streamdiv-kafka-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    cluster = Kafka(folder, secure=True).__enter__()
    atexit.register(cluster.stop)
    return cluster


@pytest.fixture(scope="session")
def kafka():
    """This process's one broker, with every listener. Never stop it."""
    return _shared()


def main():
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 9092
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        jars()
        with tempfile.TemporaryDirectory(prefix="streamdiv-kafka-") as folder, Kafka(folder, port=port) as cluster:
            print(f"Kafka is up on {cluster.address}. Ctrl-C stops it and deletes its data.", flush=True)
            cluster.processes[0].wait()
            cluster.is_up(0)
    except KeyboardInterrupt:
        pass
    except (Unavailable, RuntimeError) as error:
        sys.exit(f"make kafka: {error}")


if __name__ == "__main__":
    main()
