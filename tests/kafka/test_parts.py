"""The parts that need no broker."""

import logging
import random
from types import SimpleNamespace

import pytest

from streamdiv.schema.errors import Damaged
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.config.secret import Secret
from streamdiv.service.kafka.assignor import Subscription, divide
from streamdiv.service.kafka.checkpoint import Checkpoint, InputPosition
from streamdiv.service.kafka.layout import partition_of
from streamdiv.service.kafka.patches import patch_aiokafka


def test_murmur2_is_kafkas():
    # Hashes from Apache Kafka's UtilsTest.
    for key, hashed in {"21": -973932308, "foobar": -790332482, "abc": 479470107}.items():
        assert partition_of(key, 1000) == (hashed & 0x7FFFFFFF) % 1000


@pytest.mark.parametrize("seed", range(20))
def test_shares_are_even_and_move_as_little_as_they_can(seed):
    rng, shares = random.Random(seed), {"first": []}
    partitions = rng.randint(1, 24)
    for step in range(30):
        joins = len(shares) == 1 or rng.random() < 0.5
        before = {member: Subscription(None, step, held) for member, held in shares.items()}
        if joins:
            before[f"w{step}"] = Subscription(None, 0, [])
        else:
            del before[rng.choice(sorted(before))]
        shares = divide(before, partitions)
        sizes = [len(held) for held in shares.values()]
        assert sorted(number for held in shares.values() for number in held) == list(range(partitions))
        assert max(sizes) - min(sizes) <= 1
        given_up = sum(len(set(before[member].held) - set(held)) for member, held in shares.items())
        assert given_up == (len(shares[f"w{step}"]) if joins and step else 0)


def test_the_later_of_two_claims_wins():
    assert divide({"a": Subscription(None, 1, [0]), "b": Subscription(None, 2, [0])}, 1) == {"a": [], "b": [0]}


@pytest.mark.parametrize("seed", range(20))
def test_each_record_is_done_once_whatever_the_order_and_the_crashes(seed):
    rng = random.Random(seed)
    log = [SimpleNamespace(topic="t", partition=0, offset=at) for at in range(400) if rng.random() < 0.8]
    stored, done = Checkpoint([InputPosition("t", 0, 0, set())]).encode(), []
    while len(done) < len(log):
        checkpoint, waiting = Checkpoint.decode(stored), []
        progress = checkpoint.inputs["t", 0]
        position = progress.resume
        while rng.random() < 0.9:
            until = min(400, position + rng.randrange(60))
            waiting += progress.admit([each for each in log if position <= each.offset < until], until)
            position = until
            finished = [each for each in waiting if rng.random() < 0.4]
            waiting = [each for each in waiting if each not in finished]
            checkpoint.done(finished)
            stored = checkpoint.encode()
            done += finished
    assert sorted(each.offset for each in done) == [each.offset for each in log]


def test_a_damaged_checkpoint_is_never_read():
    rng, sound = random.Random(0), Checkpoint([InputPosition("t", 0, 900, {3, 500})]).encode()
    for at in range(len(sound)):
        for damaged in (sound[:at], sound[:at] + bytes([sound[at] ^ rng.randrange(1, 256)]) + sound[at + 1 :]):
            with pytest.raises(Damaged):
                Checkpoint.decode(damaged)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"address": "localhost"}, '"localhost" is not HOST:PORT'),
        ({"address": "a:1,b:99999"}, '"b:99999" is not HOST:PORT'),
        ({"address": "kafka://me:secret@a"}, '--kafka: "a" is not HOST:PORT'),
        ({"sasl": "PLAIN", "username": "me"}, "STREAMDIV_KAFKA_PASSWORD"),
        ({"password": Secret("x")}, "without --kafka-sasl"),
        ({"sasl": "OAUTHBEARER"}, "needs either --kafka-token-file or --kafka-token-function"),
        ({"sasl": "OAUTHBEARER", "token_file": "t", "token_function": "m:f"}, "needs either"),
        ({"token_file": "t"}, "without --kafka-sasl OAUTHBEARER"),
        ({"key": "key.pem"}, "without --kafka-certificate"),
    ],
)
def test_bad_options_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        KafkaOptions(**given)


@pytest.mark.parametrize(("error", "logged"), [(KeyError("batch"), False), (TypeError(), True)])
@pytest.mark.parametrize("callback", ["{}()", "<function {} at 0x7f00>"], ids=["asyncio", "uvloop"])
def test_a_batch_that_fails_before_its_retry_is_no_news(error, logged, callback, caplog):
    patch_aiokafka()
    named = callback.format("MessageAccumulator._pop_batch.<locals>.cb")
    logging.getLogger("asyncio").error(f"Exception in callback {named}", exc_info=error)
    assert bool(caplog.records) == logged
