"""The journal as a map of records, with no folder and no pools."""

import random

import pytest

from streamdiv.schema.errors import Damaged
from streamdiv.service.journal import records
from streamdiv.service.journal.reader import Journal
from streamdiv.service.journal.records import RoundEntry, encode_round
from streamdiv.service.journal.writer import PoolWriter


def entry(number, size=1):
    return encode_round(RoundEntry([b"c" * size], None, False, b"%d" % number))


def snapshot(number, size=0):
    return b"%d " % number + b"s" * size


def journal_of(log):
    journal = Journal()
    for key, value in log:
        journal.add(key, value)
    return journal


def rounds_in(history):
    """The last round that a history holds, having checked that it skips none."""
    base = int(b"".join(history.snapshot).split()[0])
    assert [int(each.selection) for each in history.rounds] == list(range(base + 1, base + 1 + len(history.rounds)))
    return base + len(history.rounds)


@pytest.fixture
def tiny_chunks(monkeypatch):
    monkeypatch.setattr(records, "CHUNK_BYTES", 40)


@pytest.mark.parametrize("seed", range(20))
def test_every_commit_restores_whatever_restarts_and_compaction_did(tiny_chunks, seed):
    draw, writer, number, under_way = random.Random(seed), PoolWriter("a/1"), 0, None
    log = list(writer.write_snapshot(snapshot(0)))
    for _ in range(300):
        step = draw.random()
        if step < 0.5:
            number += 1
            log += writer.write_round(entry(number, draw.choice([1, 1, 100])))
            if under_way is None and draw.random() < 0.2:
                under_way = writer.write_snapshot(snapshot(number, draw.randrange(200)))
        elif step < 0.9 and under_way is not None:
            if record := next(under_way, None):
                log.append(record)
            else:
                under_way = None
        elif step > 0.95:
            writer, under_way = journal_of(log).pop("a/1").writer, None
        last = {key: position for position, (key, _) in enumerate(log)}
        log = [record for position, record in enumerate(log) if last[record[0]] == position or draw.random() < 0.8]
        assert rounds_in(journal_of(log).pop("a/1")) == number
    assert journal_of(log + writer.erase()).pools() == []


def test_keys_are_reused_so_that_compaction_bounds_the_journal_with_few_tombstones():
    writer, log = PoolWriter("p"), []
    for number in range(1, 5001):
        log += writer.write_round(entry(number))
        if number % 50 == 0:
            log += writer.write_snapshot(snapshot(number))
    assert len({key for key, _ in log}) <= 53
    assert sum(value is None for _, value in log) <= 200


def test_a_record_with_the_longest_key_fits_kafkas_default_limit():
    written = list(PoolWriter("é" * 100).write_snapshot(snapshot(0, 3_000_000)))
    assert len(written) == 4
    assert max(len(key) + len(value) for key, value in written) < 900_000


@pytest.fixture
def log(tiny_chunks):
    writer = PoolWriter("p")
    written = list(writer.write_snapshot(snapshot(0, 100)))
    for number in range(1, 6):
        written += writer.write_round(entry(number, 50))
    return written


def test_any_damaged_record_is_named(log):
    draw = random.Random(1)
    for _ in range(2000):
        position = draw.randrange(len(log))
        key, value = log[position]
        at = draw.randrange(len(value))
        flipped = value[:at] + bytes([value[at] ^ draw.randrange(1, 256)]) + value[at + 1 :]
        bad = draw.choice([flipped, value[:at], value + b"\0", draw.randbytes(at), log[position - 1][1]])
        with pytest.raises(Damaged, match=key.decode()):
            journal_of([*log[:position], (key, bad), *log[position + 1 :]]).pop("p")


def test_any_missing_record_is_noticed(log):
    for position in range(len(log)):
        with pytest.raises(Damaged, match=r"no whole snapshot|lacks round"):
            journal_of(log[:position] + log[position + 1 :]).pop("p")


def test_a_record_from_a_later_release_says_so(log):
    with pytest.raises(Damaged, match="format version 2; this release reads 1"):
        journal_of([(log[0][0], b"\2" + log[0][1][1:])]).pop("p")


@pytest.mark.parametrize("key", [b"", b"p", b"/1", b"p/x", b"\xff/1"])
def test_a_foreign_key_is_damage(key):
    with pytest.raises(Damaged, match="not <pool>/<slot>"):
        Journal().add(key, b"")
