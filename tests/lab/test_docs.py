"""Runs the examples of docs/lab.md and docs/files.md as they are written."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from streamdiv.schema.text import read_text
from tests.support import needs


def page(name):
    return (needs.ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, heading):
    """The language and the code of each block between a heading and the next."""
    section = re.split(r"^#+ ", page(name).split(f"# {heading}\n")[1], flags=re.MULTILINE)[0]
    return re.findall(r"^```(\w+)\n(.*?)^```", section, flags=re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(cli, capfd):
    """Run a section's examples, and give what the last one printed. `streamdiv` runs in this process, to save time."""

    def follow(name, heading):
        printed = None
        for language, code in blocks(name, heading):
            if language == "python":
                exec(code, {})
                printed = capfd.readouterr().out
            elif language == "text":
                assert printed.startswith(code)
            elif language == "sh":
                setup, *commands = re.split(r"^streamdiv ", code, flags=re.MULTILINE)
                subprocess.run(["sh", "-ec", setup], check=True)
                for command in commands:
                    words, _, target = command.strip().partition(" > ")
                    result = cli(*shlex.split(words), *(["--jobs=1"] if words.startswith("compare") else []))
                    assert result.status == 0, result.err
                    printed = result.out
                    if target:
                        Path(target).write_text(printed)
        return printed

    return follow


def test_the_lab_s_examples(follow):
    assert "min_gain=0.05" in follow("lab.md", "The lab: simulate, replay, compare")
    assert "memetic, budget=100000" in follow("lab.md", "compare")


def test_the_guide_to_tuning(follow):
    follow("tuning.md", "Get a log")
    assert re.search(
        r"preset=null .*\npreset=feed .*\nplain top k", follow("tuning.md", "Try a preset against the defaults")
    )
    assert "diversity=0.5" in follow("tuning.md", "Move one setting at a time")


def test_the_examples_of_files(follow):
    assert json.loads(follow("files.md", "select"))["items"] == ["Oslo", "Rome"]
    assert [json.loads(line)["items"] for line in follow("files.md", "Change logs").splitlines()][-2:] == [
        ["008", "007"],
        ["007"],
    ]


def test_the_movielens_recipe(follow):
    Path("ml-latest-small").symlink_to(needs.shared("data/movielens"))
    printed = follow("files.md", "MovieLens")
    assert "10 of 9,742 items" in printed
    assert printed.count("Shawshank Redemption, The (1994)") == 2
    assert re.search(r"^dispersion .* \+\d\d", printed, flags=re.MULTILINE)


def test_the_opinosis_recipe(follow):
    Path("topics").symlink_to(needs.shared("data/opinosis/topics"))
    summary = follow("files.md", "Opinosis").splitlines()
    reviews = read_text("topics/room_holiday_inn_london.txt.data")
    assert len(set(summary)) == 5
    assert all(sentence in reviews for sentence in summary)


def test_real_windows_1252_files_need_no_option():
    paths = list(needs.shared("data/opinosis/topics").iterdir())
    assert len(paths) == 51
    assert [path.name for path in paths if read_text(path) != path.read_text(encoding="cp1252")] == []
