"""`streamdiv map` on files, and sources in the config file."""

import gzip
import json
import os
import pty
import subprocess
import sys

import pytest
from click.testing import CliRunner

from streamdiv.cli.map import command
from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.loading import load_options
from streamdiv.service.config.sources import DEFAULT_MODEL
from tests.support.daemon import environment

CONFIG = """
[set]
k = 3

[source.rows]
map = '''if . == null then {type: "remove", item: $key} else {type: (.type // "upsert"), item: .id, time: .at}
  | del(.[] | nulls) | .pool = $headers.shop end'''

[source.clicks]
topic = "clicks"
format = "avro"
map = 'select(.id) | {type: "relevance", item: .id, delta: 1, time: .at}'
"""
CONFIGURE = {"pool": "default", "type": "configure", "k": 3}


@pytest.fixture
def site(tmp_path, monkeypatch):
    (tmp_path / "site.toml").write_text(CONFIG)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(*arguments):
    result = CliRunner().invoke(command, ["--config", "site.toml", *arguments])
    return result, [json.loads(line) for line in result.stdout.splitlines()]


def test_files_become_one_log_in_time_order_and_bad_records_are_named(site):
    (site / "rows.json").write_text(json.dumps([{"id": "b", "at": 30}, {"id": "a", "at": 10}, {"id": "c"}], indent=1))
    clicks = b'{"id": "a", "at": "1970-01-01T00:00:20Z"}\r\n\r\n{}\r\n{"id": \r\n{"id": "b", "at": 30}'
    (site / "clicks.jsonl.gz").write_bytes(gzip.compress(clicks))
    result, changes = run("rows=rows.json", "clicks=clicks.jsonl.gz")
    assert changes[0] == CONFIGURE
    order = [f"{change['type']} {change['item']}" for change in changes[1:]]
    assert order == ["upsert a", "upsert c", "relevance a", "upsert b", "relevance b"]
    assert result.exit_code == 1
    rejection, summary = result.stderr.splitlines()
    assert rejection.startswith("clicks.jsonl.gz, line 4: rejected: not valid JSON")
    assert summary == "Records: 5 mapped, 1 ignored, 1 rejected. Changes: 5."


def test_a_pool_gets_the_settings_again_after_a_drop_unless_they_are_not_wanted(site):
    (site / "rows.jsonl").write_text('{"id": "a"}\n{"type": "drop"}\n{"id": "b"}\n')
    kinds = [change["type"] for change in run("rows=rows.jsonl")[1]]
    assert kinds == ["configure", "upsert", "drop", "configure", "upsert"]
    assert [change["type"] for change in run("rows=rows.jsonl", "--no-settings", "--limit", "2")[1]] == kinds[1:3]


def test_lines_from_kcat_give_keys_times_and_headers(site):
    line = {"topic": "rows", "partition": 0, "offset": 0, "tstype": "create", "ts": 5000, "key": "a"}
    lines = line | {"payload": '{"id": "a"}', "headers": ["shop", "eu"]}, line | {"payload": None, "ts": 6000}
    (site / "rows.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert run("rows=rows.jsonl", "--no-settings")[1] == [
        {"type": "upsert", "item": "a", "pool": "eu", "time": 5},
        {"type": "remove", "item": "a", "pool": "default", "time": 6},
    ]


def test_a_record_with_one_array_in_it_is_still_one_record(site):
    (site / "rows.json").write_text('{"id": "a", "authors": [{"id": "b"}]}')
    assert [change["item"] for change in run("rows=rows.json", "--no-settings")[1]] == ["a"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["row=a.jsonl"], 'unknown source "row"; the nearest valid one is "rows"'),
        (["clicks"], "as clicks=LOG, or --kafka HOST:PORT to read its topic"),
        (["rows", "--kafka", "127.0.0.1:1"], 'give the source "rows" a file, as rows=LOG'),
    ],
)
def test_mistakes_in_the_arguments(site, arguments, message):
    result, _ = run(*arguments)
    assert message in result.stderr + str(result.exception)


def test_a_terminal_shows_each_record_beside_what_became_of_it(site):
    (site / "clicks.jsonl").write_text('{"id": "a1", "at": 7}\n{}\n{"id": "\\u001b[2J", "at": "noon"}\n')
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "streamdiv", "map", "--config", "site.toml", "clicks=clicks.jsonl"]
    subprocess.run(arguments, stdout=theirs, env=environment({"COLUMNS": 200, "TERM": "xterm"}), timeout=120)
    os.close(theirs)
    screen = os.read(ours, 10_000).decode()
    os.close(ours)
    rows = [" ".join(row.split()) for row in screen.splitlines() if row.startswith("line")]
    assert rows[0] == 'line 1 {"id":"a1","at":7} {"type":"relevance","item":"a1","delta":1,"time":7,"pool":"default"}'
    assert rows[1] == "line 2 {} no change"
    assert 'rejected: its change: time: "noon"' in rows[2]
    assert "\x1b[2J" not in screen


def test_the_model_and_the_schema_are_found_beside_the_config_file(tmp_path):
    def load(text):
        (tmp_path / "site.toml").write_text(text)
        return load_options({}, [], {}, tmp_path / "site.toml")

    (tmp_path / "models" / "mini").mkdir(parents=True)
    assert load("").embedding.model is None
    assert load("[embedding]").embedding.model == DEFAULT_MODEL
    assert load('[embedding]\nmodel = "owner/mini"').embedding.model == "owner/mini"
    assert load('[embedding]\nmodel = "models/mini"').embedding.model == str(tmp_path / "models" / "mini")
    (source,) = load('[Sources.a]\nMap = "."\nformat = "Avro"\nschema = "a.avsc"').sources
    assert (source.format, source.schema) == ("avro", tmp_path / "a.avsc")
    for text, message in {
        '[source]\nmap = "."': "each source needs a table with its name",
        '[[source]]\nname = "a"': "each source needs a table with its name",
        '[source."a b"]\nmap = "."': "line 1: source a b: its name is not",
        'schema_registry = "https://me:s3cret@registry"': "holds a login",
        'schema_registry = "registry:8081"': "is not a URL such as",
    }.items():
        with pytest.raises(StreamdivError, match=message) as refusal:
            load(text)
        assert "s3cret" not in str(refusal.value)
