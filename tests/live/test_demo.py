"""`streamdiv demo`, as a process, and its streams."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import urlopen

import pytest

import streamdiv
from streamdiv.cli.demo_streams.feed import MAIN_POOL, STREAMS
from tests.live.support import demo_changes
from tests.support.daemon import environment, run_streamdiv
from tests.support.needs import wait_for


@contextmanager
def demo(folder, port=0, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "streamdiv", "demo", "--listen", f"127.0.0.1:{port}"]
    env = environment({"TMPDIR": folder, "TERM": "xterm", "COLUMNS": 100, "LINES": 30})
    with subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=env, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_piped_it_moves_off_a_taken_port_prints_moves_and_leaves_nothing_behind(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, demo(tmp_path, port := taken.getsockname()[1]) as process:
        url = re.search(r"http://\S+/", process.stdout.readline())[0]
        assert f":{port}/" not in url
        assert process.stdout.readline().startswith("front-page: selection ")
        assert all(re.fullmatch(r"  \+ [A-Z].* .*\n", process.stdout.readline()) for _ in range(8))
        assert any(line.startswith("  - ") for line in process.stdout)
        assert any(re.fullmatch(r"  For a reader .*: [A-Z].*; [A-Z].*\n", line) for line in process.stdout)
        wait_for(lambda: b'outcome="mapped",source="readers"} 0.0' not in urlopen(f"{url}metrics").read(), "a record")
        wait_for(lambda: len(json.load(urlopen(f"{url}v1/pools"))["pools"]) == len(STREAMS), "all the pools")
        assert list(tmp_path.iterdir())

        process.terminate()
        _, said = process.communicate()
    assert process.returncode == 0
    assert [line.split(".")[0] for line in said.splitlines()] == [
        f"Port {port} is taken, so the demo uses a free one",
        "Loading the search kernels",
    ]
    assert not list(tmp_path.iterdir())


def test_on_a_terminal_it_draws_a_table_and_ctrl_c_gives_the_cursor_back(tmp_path):
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", buffering=0) as output, demo(tmp_path, stdout=terminal) as process:
        os.close(terminal)
        drawn = b""
        while b"Live page" not in drawn:
            drawn += output.read(4096)
        process.send_signal(signal.SIGINT)
        while b"\x1b[?25h" not in drawn:
            drawn += output.read(4096)
        assert process.wait() == 0
    assert re.search(r"8 \+ [A-Z]\w+ ", re.sub(r"\x1b\[[0-9;]*m", "", drawn.decode()))


def test_it_ends_quietly_when_its_reader_does(tmp_path):
    with demo(tmp_path) as process:
        process.stdout.close()
        assert process.wait() > 0
        assert len(process.stderr.readlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_bad_address_gets_one_line():
    ended = run_streamdiv("demo", "--listen", "nowhere")
    assert ended.stderr == b'streamdiv: --listen: "nowhere" is not HOST:PORT, such as 127.0.0.1:8750\n'


@pytest.mark.parametrize("name", STREAMS)
def test_each_stream_is_valid_and_keeps_its_selection_moving(name):
    pool, swaps = streamdiv.Pool(), 0
    for number, change in enumerate(demo_changes(name, 2000)):
        # One a second, as the alerts come, whatever this machine's speed.
        assert not pool.apply(change | {"time": number}).skipped
        if number % 20 == 0:
            selection = pool.optimize()
            swaps += bool(selection.removed)
            assert all(selection.meta[item]["title"] for item in selection.items)
    assert swaps > 50
    assert 20 < len(pool) < 250


def test_the_front_page_covers_more_stories_than_the_plain_top():
    pool, relevance = streamdiv.Pool(), {}
    for change in demo_changes(MAIN_POOL, 300):
        pool.apply(change)
        if "item" in change:
            relevance[change["item"]] = change.get("value", change.get("relevance", 0))

    def stories(items):
        return len({item.split("-")[0] for item in items})

    assert stories(pool.optimize().items) >= 2 * stories(sorted(relevance, key=relevance.get)[-8:])
