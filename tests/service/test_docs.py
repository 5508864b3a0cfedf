"""docs/operations.md and docs/http.md say what the code does."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from streamdiv.service.config.loading import all_options, load_options
from tests.support.daemon import Daemon, environment
from tests.support.needs import ROOT

PAGE = ROOT / "docs" / "operations.md"
HTTP_PAGE = PAGE.with_name("http.md")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_limits_are_those_of_the_code():
    defaults = {option.flag: option.default for option in all_options().values()}
    rows = re.findall(r"^\| `(--\S+)` \| ([\d,]+) ?(\w*) \|", PAGE.read_text(), re.MULTILINE)
    units = {"": 1, "KiB": 2**10, "MiB": 2**20}
    written = {flag: int(number.replace(",", "")) * units[unit] for flag, number, unit in rows}
    assert written and written == {flag: defaults[flag] for flag in written}


def test_the_example_config_loads(tmp_path):
    [example] = blocks(PAGE, "toml")
    (tmp_path / "example.toml").write_text(example)
    options = load_options({}, [], {}, tmp_path / "example.toml")
    assert (options.name, options.max.memory_bytes, options.settings["k"]) == ("news", 4 * 2**30, 12)


def test_the_examples_run_and_print_what_is_shown(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with Daemon(tmp_path) as daemon:
        env = environment({"PATH": path, "STREAMDIV_STATE_DIR": daemon.state})

        def run(script):
            script = script.replace("127.0.0.1:8750", f"127.0.0.1:{daemon.port}")
            return subprocess.run(
                ["bash", "-ec", script], env=env, cwd=tmp_path, capture_output=True, check=True
            ).stdout

        for script, shown in zip(blocks(HTTP_PAGE, "sh"), blocks(HTTP_PAGE, "json"), strict=True):
            answer = json.loads(run(script), parse_float=rounded)
            # A page may leave fields out.
            assert answer == answer | json.loads(shown, parse_float=rounded)
        [export] = [script for script in blocks(PAGE, "sh") if "export" in script]
        assert json.loads(run(export).splitlines()[-1]) == daemon.selection("news")


def rounded(text):
    return round(float(text), 4)
