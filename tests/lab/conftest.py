import json
import sys
from dataclasses import dataclass

import pytest

from streamdiv.cli.main import main


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    """Write bytes, text or a list of changes, and give the file's name."""

    def save(content, name="file"):
        if isinstance(content, list):
            content = "".join(json.dumps(change) + "\n" for change in content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture
def cli(monkeypatch, capfd):
    """Run the command line in this process."""

    def cli(*words):
        monkeypatch.setattr(sys, "argv", ["streamdiv", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Result(stopped.value.code or 0, *capfd.readouterr())

    return cli
