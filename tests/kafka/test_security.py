"""TLS and SASL, against the broker's real listeners."""

import json

import pytest

from tests.support.kafka import GUEST, PASSWORD, USER

CHANGE = json.dumps({"type": "upsert", "item": "a"}).encode()
SECRET = {"STREAMDIV_KAFKA_PASSWORD": PASSWORD}


def connection(kafka, listener, mechanism=None):
    flags = ["--kafka", kafka.addresses[listener]]
    if listener.endswith("SSL"):
        flags += ["--kafka-ca", kafka.certificate]
    if mechanism:
        return [*flags, "--kafka-sasl", mechanism, "--kafka-username", USER]
    return [*flags, "--kafka-certificate", kafka.certificate, "--kafka-key", kafka.key]


def test_a_worker_runs_over_tls_and_scram_and_never_shows_its_password(kafka, deployment, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    flags = *connection(kafka, "SASL_SSL", "SCRAM-SHA-512"), "--kafka-password-file", tmp_path / "password"
    worker = deployment.worker(*flags, "--log-level", "debug", "--kafka-partitions", 1).start()
    assert worker.post(CHANGE).status == 202
    deployment.wait_applied(1)
    assert b'"type":"round"' in deployment.run("export", *flags).stdout
    shown = b"".join(worker.get(path).body for path in ("/metrics", "/readyz"))
    assert worker.stop() == 0
    assert PASSWORD.encode() not in shown + worker.log.read_bytes()


@pytest.mark.parametrize(
    ("listener", "mechanism"), [("SSL", None), ("SASL_SSL", "PLAIN"), ("SASL_PLAINTEXT", "SCRAM-SHA-256")]
)
def test_other_ways_in(kafka, deployment, listener, mechanism):
    flags = connection(kafka, listener, mechanism)
    sent = deployment.run("send", "-", *flags, input=CHANGE, env=SECRET if mechanism else {})
    assert sent.returncode == 0, sent.stderr
    assert [message.value() for message in deployment.read("changes")] == [CHANGE]


def test_a_wrong_password_stops_the_worker_with_one_line(kafka, deployment):
    worker = deployment.worker(*connection(kafka, "SASL_SSL", "PLAIN"), env={"STREAMDIV_KAFKA_PASSWORD": "not-it-7"})
    assert worker.launch().wait() == 1
    log = worker.log.read_text()
    assert log.splitlines()[-1].startswith(f'streamdiv: Kafka at {kafka.addresses["SASL_SSL"]} refuses the login of "')
    assert "not-it-7" not in log
    assert "Traceback" not in log


def test_the_documented_access_rights_are_enough_and_a_missing_one_is_named(kafka, deployment):
    flags = *connection(kafka, "SASL_PLAINTEXT", "PLAIN"), "--kafka-username", GUEST, "--kafka-partitions", 1
    worker = deployment.worker(*flags, env=SECRET)
    deployment.allow(GUEST, "TOPIC", "READ", "WRITE", "DESCRIBE_CONFIGS", "CREATE")
    deployment.allow(GUEST, "GROUP", "READ")
    assert worker.launch().wait() == 1
    assert worker.log.read_text().splitlines()[-1].startswith("streamdiv: Kafka denies this client access")
    deployment.allow(GUEST, "TRANSACTIONAL_ID", "WRITE")
    assert worker.start().post(CHANGE).status == 202
    deployment.wait_applied(1)


def test_mistakes_are_named(kafka, deployment, tmp_path):
    tls = "--kafka", kafka.addresses["SSL"]
    mistakes = {
        (*tls, "--kafka-tls"): "is refused: self-signed certificate; --kafka-ca",
        (*tls, "--kafka-ca", kafka.certificate): "hung up",
        tls: "is its listener PLAINTEXT",
        (*tls, "--kafka-ca", tmp_path / "none.pem"): "--kafka-ca: no certificates can be read from",
        (*tls, "--kafka-certificate", kafka.certificate): "no certificate with an unencrypted key",
    }
    for flags, words in mistakes.items():
        done = deployment.run("send", "-", *flags, "--kafka-timeout-seconds", 5, input=CHANGE)
        (line,) = done.stderr.decode().splitlines()
        assert (done.returncode, words in line) == (1, True), line
