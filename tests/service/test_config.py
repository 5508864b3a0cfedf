"""Options from flags, variables and TOML."""

import json
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from streamdiv.cli.daemon_options import daemon_options
from streamdiv.cli.options import set_option
from streamdiv.schema.errors import StreamdivError
from streamdiv.schema.limits import DEFAULT_LIMITS, Limits
from streamdiv.service.config.options import LimitOptions, Options
from tests.support.daemon import environment

CONFIG = """\
# Café front page
name = "news"
tick = 5
allow_host = ["a.example", "b.example"]

[max]
k = 50
memory_bytes = "2GiB"

[log]
level = "warning"

[set]
k = 4
quotas = { "Café" = { max = 2 } }
"""


def read(*arguments, **variables):
    @click.command()
    @set_option
    @daemon_options("*")
    def command(options):
        return options

    env = {f"STREAMDIV_{name}": value for name, value in variables.items()}
    result = CliRunner().invoke(command, [*map(str, arguments)], env=env, standalone_mode=False, catch_exceptions=False)
    return result.return_value


def saved(tmp_path, content, name="streamdiv.toml"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def test_defaults_are_loopback_and_the_pools_own_limits():
    options = read()
    assert options == Options()
    assert options.http.host_and_port() == ("127.0.0.1", 8750)
    assert options.max.for_pools() == DEFAULT_LIMITS
    assert set(Limits.__struct_fields__) <= set(LimitOptions.__struct_fields__)


def test_the_state_folder_is_the_users_own_by_default(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert read("--name", "news").state_folder == tmp_path / "streamdiv" / "news"


def test_a_flag_wins_over_a_variable_and_that_over_the_file(tmp_path):
    config = saved(tmp_path, CONFIG)
    assert read("--config", config).max.k == 50
    assert read(CONFIG=str(config), MAX_K="60").max.k == 60
    options = read("--config", config, "--max-k", 70, "--set", "k=6", MAX_K="60", SET="k=5 seed=3", TICK="")
    assert (options.max.k, options.tick, options.max.memory_bytes) == (70, 5, 2 * 2**30)
    assert options.settings == {"k": 6, "seed": 3, "quotas": {"Café": {"max": 2}}}
    assert not read("--no-private", PRIVATE="yes", TOKEN="t").http.private


def test_lambda_on_the_command_line_replaces_diversity_from_elsewhere(tmp_path):
    config = saved(tmp_path, "[set]\ndiversity = 0.3")
    assert read("--config", config, "--set", "lambda=2").settings == {"lambda": 2}
    assert read("--set", "lambda=2", SET=json.dumps({"diversity": 0.3})).settings == {"lambda": 2}


@pytest.mark.parametrize(
    "content",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.encode("utf-16-be"),
        CONFIG.encode("cp1252"),
        CONFIG.replace("\n", "\r\n"),
        CONFIG.replace("\n", "\r"),
        CONFIG.replace("[max]", "[ Max ]").replace("tick", "TICK").replace("warning", "WARNING").replace("k =", "K ="),
        CONFIG.replace("_", "-").replace("= 50", '= "50"').replace("= 5\n", "= 5.0\n"),
        CONFIG.replace("[max]\nk", "max_k").replace("memory", "max.memory"),
    ],
    ids=["bom", "utf-16", "utf-16-be", "windows-1252", "crlf", "cr", "case", "dashes", "flat"],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, content):
    assert read("--config", saved(tmp_path, content)) == read("--config", saved(tmp_path, CONFIG))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\nlisen = 'x'", r'toml, line 3: unknown option "lisen"; the nearest valid one is "listen"'),
        ("[max]\nk = 1.5", r"toml, line 2: max_k: 1.5 is not a whole number from 1"),
        ("tick = '0,5'", r'line 1: tick: "0,5" is not a number from 0.01'),
        ("tick = 0,5", r"not valid TOML: .*line 1, column 9"),
        ("tick = 1\nTick = 2", r"line 2: tick is given twice"),
        ("token = 'hunter2'", r"line 1: token is a secret; give token_file, or set STREAMDIV_TOKEN$"),
        ("state_dir = 3", r"state_dir: 3 is not a path"),
    ],
)
def test_a_mistake_in_the_file_names_its_line(tmp_path, content, message):
    with pytest.raises(StreamdivError, match=message):
        read("--config", saved(tmp_path, content))


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        (["--max-k", "0"], {}, '--max-k: "0" is not a whole number from 1'),
        ([], {"MAX_K": "ten"}, 'STREAMDIV_MAX_K: "ten" is not a whole number'),
        (["--max-meta-bytes", "4 furlongs"], {}, "is not a size, such as"),
        (["--tick", "nan"], {}, "is not a number"),
        (["--log-level", "loud"], {}, "is not one of debug, "),
        (["--listen", "8750"], {}, "is not HOST:PORT"),
        (["--listen", "localhost:99999"], {}, "is not HOST:PORT"),
        (["--name", "../up"], {}, "--name: "),
        (["--private"], {}, "--private needs a token"),
        (["--advertise", "worker-1"], {}, "--advertise is not a URL"),
        ([], {"SET": "k"}, "STREAMDIV_SET is neither"),
    ],
)
def test_a_bad_value_names_its_flag_or_variable(arguments, variables, message):
    with pytest.raises(StreamdivError, match=message):
        read(*arguments, **variables)


def test_a_secret_comes_from_a_variable_or_a_file_and_does_not_show(tmp_path):
    saved(tmp_path, "hunter2\r\n".encode("utf-8-sig"), "token")
    config = saved(tmp_path, "token_file = 'token'")
    for options in read(TOKEN="hunter2"), read("--token-file", tmp_path / "token"), read("--config", config):
        assert options.http.token.reveal() == "hunter2"
        assert "hunter2" not in f"{options} {options!r} {options.http.token}"
    with pytest.raises(StreamdivError, match="is empty"):
        read("--token-file", saved(tmp_path, "\n", "token"))


def test_help_loads_nothing_heavy():
    code = "import sys, streamdiv.cli.serve, streamdiv.cli.export; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment()).stdout
    assert "streamdiv.cli.serve" in loaded.split()
    assert not {"numpy", "numba", "aiohttp", "aiokafka", "aiomqtt", "structlog"} & set(loaded.split())
