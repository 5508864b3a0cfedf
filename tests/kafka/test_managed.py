"""What managed clusters ask for, on a real broker that is set up to ask the same."""

import asyncio

import pytest

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.oauth import Tokens
from tests.kafka.workload import Workload
from tests.support.kafka import token
from tests.support.kafka_deployment import last_line
from tests.support.needs import wait_for

CHANGE = b'{"type": "upsert", "item": "a"}'


def login(kafka):
    return "--kafka", kafka.addresses["SASL_SSL"], "--kafka-ca", kafka.certificate, "--kafka-sasl", "OAUTHBEARER"


def test_it_starts_within_a_clusters_limits_or_names_the_option(deployment):
    deployment.name = f"managed-{deployment.name}"
    worker = deployment.worker("--kafka-partitions", 9)
    assert worker.launch().wait() == 1
    assert "at most 8 partitions. Create it yourself, or try other --kafka-partitions than 9" in last_line(worker)
    worker = deployment.worker("--kafka-partitions", 1, "--kafka-timeout-seconds", 500)
    assert worker.launch().wait() == 1
    assert "--kafka-timeout-seconds: 500 is above the brokers' transaction.max.timeout.ms" in last_line(worker)
    assert "exceeds the limit" in worker.wait_for_log("refuses some settings")["reason"]

    # The brokers allow a transaction this long, though not ten times as long.
    worker = deployment.worker("--kafka-timeout-seconds", 100).start()
    Workload(deployment).settle(20)
    assert deployment.settings("changes")["max.message.bytes"] == str(8 * 2**20)
    journal = deployment.settings("journal")
    assert [journal[name] for name in ("cleanup.policy", "min.compaction.lag.ms")] == ["compact", "60000"]
    answer = worker.post({"type": "upsert", "item": "a", "meta": {"text": "x" * 9 * 2**20}})
    assert b"max.message.bytes=8388608" in answer.body


def test_a_token_file_is_read_again_and_an_expired_token_is_waited_out(kafka, deployment, tmp_path):
    path, tokens = tmp_path / "token", []

    def renew(seconds):
        tokens.append(token(seconds))
        path.with_suffix(".new").write_text(tokens[-1] + "\n")
        path.with_suffix(".new").replace(path)

    def reasons():
        return str(worker.get("/readyz").json()["reasons"])

    flags = *login(kafka), "--kafka-token-file", path, "--kafka-partitions", 1, "--kafka-timeout-seconds", 3
    workload, worker = Workload(deployment), deployment.worker(*flags, "--log-level", "debug").start(ready=False)
    wait_for(lambda: f"no token from --kafka-token-file {path}" in reasons(), "the missing file to be named")
    # The broker hangs up on each connection when the token that it logged in with expires.
    wait_for(lambda: renew(3) or deployment.partitions("routed"), "a login")
    with workload.flowing():
        wait_for(lambda: renew(3) or deployment.applied(), "a commit")
        wait_for(lambda: "the token is refused" in reasons(), "the expiry to be named")
        renew(3600)
        workload.progress()
    workload.audit()
    worker.wait_ready()
    assert not any(each in worker.log.read_text() for each in tokens)


def test_a_token_function_as_for_msk(kafka, deployment, tmp_path):
    (tmp_path / "signer.py").write_text(f"def sign():\n    return {token(3600)!r}, 3600000\n")
    flags = *login(kafka), "--kafka-token-function", "signer:sign"
    sent = deployment.run("send", "-", *flags, input=CHANGE, env={"PYTHONPATH": tmp_path})
    assert sent.returncode == 0, sent.stderr
    assert [message.value() for message in deployment.read("changes")] == [CHANGE]


async def later():
    return "a.b.c"


def failing():
    raise KeyError("AWS_REGION")


def with_scheme():
    return "Bearer a.b.c"


@pytest.mark.parametrize(
    ("name", "outcome", "words"),
    [
        (f"{__name__}:failing", ConnectionError, "KeyError: 'AWS_REGION'"),
        (f"{__name__}:with_scheme", ConnectionError, "must give the bare token, as one word$"),
        ("time:time", ConnectionError, "must give the bare token"),
        ("no_such_module:token", StreamdivError, "cannot be imported: No module named"),
        ("time", StreamdivError, "is no function"),
    ],
)
def test_a_bad_token_function_is_named(name, outcome, words):
    with pytest.raises(outcome, match=f"--kafka-token-function.*{words}"):
        asyncio.run(Tokens(KafkaOptions(sasl="OAUTHBEARER", token_function=name)).token())


def test_a_token_function_may_be_async():
    assert asyncio.run(Tokens(KafkaOptions(sasl="OAUTHBEARER", token_function=f"{__name__}:later")).token()) == "a.b.c"
