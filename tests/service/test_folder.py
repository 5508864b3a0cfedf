"""The state folder's files."""

import random
import threading

import pytest

from streamdiv.schema.errors import Damaged, StreamdivError
from streamdiv.service.embedded.folder import Folder, read_folder
from streamdiv.service.journal.writer import PoolWriter
from tests.service.test_records import entry, rounds_in, snapshot


def write(path, rounds, segment_bytes=2**20, pools=("p",), compact=True):
    """One commit a round. Returns the last file's length after each."""
    folder, ends = Folder(path, segment_bytes), []
    folder.open()
    writers = [PoolWriter(pool) for pool in pools]
    folder.append([record for writer in writers for record in writer.write_snapshot(snapshot(0))])
    for number in range(1, rounds + 1):
        ends.append(segments(path)[-1].stat().st_size)
        folder.append(writers[0].write_round(entry(number, 60)))
        if number % 20 == 0:
            folder.append(list(writers[0].write_snapshot(snapshot(number))))
        while compact and folder.wasteful:
            folder.compact()
    folder.close()
    return [*ends, segments(path)[-1].stat().st_size]


def segments(path):
    return sorted(path.glob("*.journal"))


def reopen(path):
    folder = Folder(path)
    try:
        return folder.open()
    finally:
        folder.close()


def forget_the_end(path):
    """As after a crash during the writes: no commit had been noted as complete."""
    (path / "lock").write_bytes(b"")


def contents(path):
    return {file.name: file.read_bytes() for file in segments(path)}


def test_a_tail_torn_at_any_byte_is_cut_off(tmp_path):
    ends = write(tmp_path, 3)
    [file] = segments(tmp_path)
    whole = file.read_bytes()
    for length in range(ends[1], ends[3]):
        file.write_bytes(whole[:length])
        forget_the_end(tmp_path)
        journal, torn = reopen(tmp_path)
        kept = 1 if length < ends[2] else 2
        assert (rounds_in(journal.pop("p")), torn) == (kept, length - ends[kept])
        assert file.read_bytes() == whole[: ends[kept]]


def test_sectors_that_a_power_cut_left_unwritten_are_a_torn_tail(tmp_path):
    ends = write(tmp_path, 19)
    [file] = segments(tmp_path)
    whole = file.read_bytes()
    for written in [ends[18], *range(512, len(whole), 512)]:
        file.write_bytes(whole[:written].ljust(len(whole), b"\0"))
        forget_the_end(tmp_path)
        assert rounds_in(reopen(tmp_path)[0].pop("p")) == sum(end <= written for end in ends) - 1


@pytest.mark.parametrize("segment_bytes", [600, 2**20])
def test_the_newest_segment_losing_committed_bytes_is_damage(tmp_path, segment_bytes):
    write(tmp_path, 5, segment_bytes, compact=False)
    file = segments(tmp_path)[-1]
    whole = file.read_bytes()
    for left in [*(whole[:length] for length in range(len(whole))), bytes(len(whole))]:
        file.write_bytes(left)
        for read in reopen, read_folder:
            with pytest.raises(
                Damaged, match=rf"{file.name} is cut short at byte .*{len(whole):,} bytes were committed"
            ):
                read(tmp_path)
        assert file.read_bytes() == left


def test_a_lock_file_that_an_older_release_wrote_last_is_not_taken_for_damage(tmp_path):
    """That release writes only the newest segment's number, over the start of whatever is there."""
    write(tmp_path, 3, segment_bytes=600, compact=False)
    stale = (tmp_path / "lock").read_bytes()
    newest = tmp_path / f"{int(stale[:10]) + 1:010}.journal"
    for note in newest.stem.encode(), newest.stem.encode() + stale[10:]:
        (tmp_path / "lock").write_bytes(note)
        with pytest.raises(Damaged, match=f"{newest.name} is missing"):
            reopen(tmp_path)
        newest.touch()
        assert rounds_in(reopen(tmp_path)[0].pop("p")) == 3
        newest.unlink()


def test_other_damage_is_named_and_never_overwritten(tmp_path):
    write(tmp_path, 15, segment_bytes=600, compact=False)
    files, draw = segments(tmp_path), random.Random(2)
    for _ in range(500):
        file = draw.choice(files)
        whole = file.read_bytes()
        at = draw.randrange(len(whole))
        flipped = whole[:at] + bytes([whole[at] ^ draw.randrange(1, 256)]) + whole[at + 1 :]
        scribbled = whole[:at] + draw.randbytes(30) + whole[at + 30 :]
        file.write_bytes(draw.choice([flipped, scribbled]))
        before = contents(tmp_path)
        with pytest.raises(Damaged, match=rf"{file.name}: the frame at byte"):
            reopen(tmp_path)
        assert contents(tmp_path) == before
        file.write_bytes(whole)


def test_an_earlier_segment_that_is_cut_short_anywhere_is_damage(tmp_path):
    write(tmp_path, 15, segment_bytes=600, compact=False)
    file = segments(tmp_path)[1]
    whole = file.read_bytes()
    for length in range(len(whole)):
        file.write_bytes(whole[:length])
        with pytest.raises(Damaged, match=file.name):
            reopen(tmp_path)


@pytest.mark.parametrize("position", [0, 1, -1])
def test_a_missing_segment_is_named(tmp_path, position):
    write(tmp_path, 200, segment_bytes=600)
    file = segments(tmp_path)[position]
    file.unlink()
    with pytest.raises(Damaged, match=f"{file.name} is missing"):
        reopen(tmp_path)


def test_compaction_bounds_the_folder_and_keeps_idle_pools(tmp_path):
    write(tmp_path, 1010, segment_bytes=2000, pools=("p", "idle"))
    assert sum(map(len, contents(tmp_path).values())) < 12_000
    journal, _ = reopen(tmp_path)
    assert (rounds_in(journal.pop("p")), rounds_in(journal.pop("idle"))) == (1010, 0)


def test_the_folder_can_be_read_while_it_is_written_and_compacted(tmp_path):
    write(tmp_path, 0)
    writer = threading.Thread(target=write, args=(tmp_path, 600, 500))
    writer.start()
    seen = [0]
    while writer.is_alive():
        seen.append(rounds_in(read_folder(tmp_path).pop("p")))
    assert seen == sorted(seen)
    assert rounds_in(read_folder(tmp_path).pop("p")) == 600


def test_a_second_writer_is_refused_until_the_first_has_gone(tmp_path):
    first = Folder(tmp_path)
    with pytest.raises(StreamdivError, match="in use by another streamdiv"):
        Folder(tmp_path)
    first.close()
    assert reopen(tmp_path)[0].pools() == []


def test_only_the_owner_can_read_the_journal(tmp_path):
    write(tmp_path / "new", 1)
    assert all(path.stat().st_mode & 0o077 == 0 for path in [tmp_path / "new", *segments(tmp_path / "new")])
