"""The OpenAPI description is valid and whole, and a daemon keeps to it under generated requests."""

import json
import re
import subprocess
import sys

import pytest
import schemathesis

from tests.live.support import accept, fruit
from tests.support import needs
from tests.support.daemon import Daemon, environment

SOURCE = '[source.echo]\nmap = "."\n'
# Most calls go to what exists, since a 404 tests little.
CONFIG = """
[dictionaries]
pools = {values = ["grocer"]}
items = {values = ["apple", "pear"]}
sources = {values = ["echo"]}
schemas = {values = ["change.json", "selection.json"]}

[parameters]
"path.pool" = {dictionary = "pools", probability = 0.9}
"path.item" = {dictionary = "items", probability = 0.7}
"path.source" = {dictionary = "sources", probability = 0.9}
"path.schema" = {dictionary = "schemas", probability = 0.7}
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """Of its own, since generated changes go to any pool. Its limits keep a generated budget short."""
    folder = tmp_path_factory.mktemp("openapi")
    (folder / "site.toml").write_text(SOURCE)
    with Daemon(folder, "--config", folder / "site.toml", "--max-budget", 100_000) as daemon:
        accept(daemon, fruit("grocer"))
        yield daemon


def test_it_is_valid_and_has_the_routes_of_the_manual(target):
    document = target.get("/v1/openapi.json").json()
    schemathesis.openapi.from_dict(document).validate()
    described = {f"{method.upper()} {path}" for path, methods in document["paths"].items() for method in methods}
    manual = "".join((needs.ROOT / "docs" / name).read_text() for name in ("http.md", "streams.md"))
    written = set(re.findall(r"`((?:GET|POST) /[^` ]*)`", manual))
    assert described == {route.replace("change.json", "{schema}") for route in written}
    assert "feed" in json.dumps(document["components"]["schemas"]["Request"]["properties"]["preset"])


def test_schemathesis_finds_no_server_error_and_no_reply_off_the_schema(target, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{target.url}/v1/openapi.json"]
    command += ["--checks", CHECKS, "--phases", "fuzzing", "--max-examples", "15", "--seed", "1", "--no-color"]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--request-timeout", "120"]
    # A stream has no end to wait for. test_events.py covers it.
    command += ["--exclude-operation-id", "streamSelections", "--max-redirects", "0"]
    ran = subprocess.run(command, cwd=tmp_path, env=environment({"no_proxy": "*"}), capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-6000:] + ran.stderr[-2000:]
    assert target.metrics()['streamdiv_requests_total{outcome="answered"}'] > 0
    assert [entry for entry in target.logs() if entry["level"] == "error"] == []
