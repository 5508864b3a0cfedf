"""`export` and `import` with a state folder, and what else is done with an export by mistake."""

import gzip
import json
import os
from contextlib import closing

import pytest
from msgspec.json import encode

from streamdiv.pool.core import PoolCore
from streamdiv.schema.errors import StreamdivError
from streamdiv.schema.exported import SnapshotLine
from streamdiv.schema.text import Unreadable, open_text
from streamdiv.service.embedded.folder import Folder, read_folder
from streamdiv.service.embedded.importing import import_into_folder
from streamdiv.service.journal.backup import read_backup
from tests.service.exports import CHANGES, POOLS, STORED
from tests.service.support import latest, running, send
from tests.support.daemon import Daemon, run_streamdiv

MORE = [{"pool": pool, "type": "relevance", "item": "é1", "delta": 20} for pool in POOLS]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A running daemon, its export, and its selections at that time."""
    with Daemon(tmp_path_factory.mktemp("source")) as daemon:
        for change in CHANGES:
            daemon.post(change)
        export = run_streamdiv("export", "--state-dir", daemon.state, check=True).stdout
        yield daemon, export, {pool: daemon.selection(pool) for pool in POOLS}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "backup").write_bytes(content)
        with open_text(tmp_path / "backup") as text:
            return read_backup(text)

    return read


async def outcomes(daemon, changes):
    return {verdict.outcome for verdict in await send(daemon, changes)}


async def test_an_imported_daemon_goes_on_as_the_exported_one(source, tmp_path):
    original, export, selections = source
    imported = run_streamdiv("import", "-", "--state-dir", tmp_path, input=gzip.compress(export))
    assert imported.stderr.decode() == f"Imported 2 pools into {tmp_path}.\n"
    async with running(tmp_path) as daemon:
        assert {pool: latest(daemon, pool) for pool in POOLS} == selections
        assert await outcomes(daemon, CHANGES) == {"repeated"}
        assert latest(daemon, "gone") is None
        for change in MORE:
            await send(daemon, [change])
            original.post(change)
            assert latest(daemon, change["pool"]) == original.selection(change["pool"])


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
async def test_a_stored_export_is_imported(path, read, tmp_path):
    import_into_folder(tmp_path / "state", read(path.read_bytes()))
    async with running(tmp_path / "state") as daemon:
        shown = [(latest(daemon, pool)["seq"], latest(daemon, pool)["items"]) for pool in POOLS]
        assert shown == [(6, ["é0", "é3"]), (5, ["é3", "é2"])]
        assert await outcomes(daemon, [change for change in CHANGES if change["pool"] in POOLS]) == {"repeated"}
        await send(daemon, MORE)
        assert (latest(daemon, "news")["seq"], latest(daemon, "news")["items"]) == (7, ["é1", "é0"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_export_that_went_through_a_windows_shell(source, read, encoding):
    export = source[1]
    assert read(export.decode().replace("\n", "\r\n").encode(encoding)) == read(export)


def test_a_snapshot_in_several_parts(read):
    core = PoolCore("large")
    core.extend(["a", "b"])
    core.optimize()
    halves = core.snapshot()[:100], core.snapshot()[100:]
    lines = [encode(SnapshotLine(version=1, pool="large", part=n, parts=2, data=half)) for n, half in enumerate(halves)]
    assert json.loads(read(b"\n".join(lines)).pools["large"].selection)["items"] == ["a", "b"]
    with pytest.raises(Unreadable, match='pool "large" is cut short'):
        read(lines[0])


def test_an_export_with_any_line_missing_or_cut_is_refused(source, read):
    lines = source[1].splitlines(keepends=True)
    for at in range(len(lines)):
        for damaged in (lines[:at], [*lines[:at], lines[at][:-9]], lines[:at] + lines[at + 1 :]):
            with pytest.raises(Unreadable, match="Nothing was imported"):
                read(b"".join(damaged))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda export: export * 2, "more follows"),
        (lambda export: export.replace(b'"version":2', b'"version":3'), "line 1: .*version 3"),
        (lambda export: export.replace(b'"data":"U0R', b'"data":"U0S', 1), 'pool "news" cannot be restored'),
        (lambda export: export.replace(b'"news"', b'"other"'), 'has the snapshot of pool "news"'),
        (lambda export: json.dumps(CHANGES[0]).encode(), "a change log, not an export"),
    ],
)
def test_other_faults_are_named(source, read, damage, cause):
    with pytest.raises(Unreadable, match=cause):
        read(damage(source[1]))


def test_a_folder_that_is_in_use_or_not_empty_is_refused(source, read, tmp_path):
    daemon, export, _ = source
    with pytest.raises(StreamdivError, match="in use"):
        import_into_folder(daemon.state, read(export))
    import_into_folder(tmp_path / "state", read(export))
    with pytest.raises(StreamdivError, match="not empty"):
        import_into_folder(tmp_path / "state", read(export))


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_an_import_that_dies_while_it_writes_leaves_no_pool(source, read, tmp_path, monkeypatch, share):
    backup, state, write = read(source[1]), tmp_path / "state", os.pwrite

    def die(file, data, offset):
        if len(data) < 1000:
            return write(file, data, offset)
        write(file, data[: int(share * len(data))], offset)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "pwrite", die)
        import_into_folder(state, backup)
    with closing(Folder(state)) as folder:
        assert folder.open()[0].pools() == []
    import_into_folder(state, backup)
    assert read_folder(state).pools() == ["gone", *POOLS]


def test_an_export_is_refused_whole_by_send_and_by_a_post(source):
    daemon, export, _ = source
    before = daemon.get("/v1/pools").json()
    for content in (export, STORED[0].read_bytes()):
        sent, posted = run_streamdiv("send", "-", "--url", daemon.url, input=content), daemon.post(content)
        assert (sent.returncode, posted.status) == (1, 400)
        assert b"streamdiv import" in sent.stderr and b"streamdiv import" in posted.body
        assert b"Sent for certain" not in sent.stderr
    assert daemon.get("/v1/pools").json() == before
