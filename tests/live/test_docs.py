"""The examples in docs/streams.md and docs/readers.md run as written."""

import json
import re
import shutil
import subprocess

import pytest

from tests.support import needs
from tests.support.daemon import environment


def run_examples(daemon, name):
    """The page's text, and what each of its commands prints."""
    if not shutil.which("curl"):
        needs.unavailable("curl", "install it")
    text = (needs.ROOT / "docs" / name).read_text().replace("http://127.0.0.1:8750", daemon.url)
    return text, [
        subprocess.run(["sh", "-c", command], capture_output=True, env=environment({"no_proxy": "*"})).stdout
        for command in re.findall(r"```sh\n(.*?)```", text, re.S)
    ]


def test_the_guide_to_serving_each_user_is_short_and_gives_the_items_shown(daemon):
    text, (posted, *answers) = run_examples(daemon, "readers.md")
    assert len(text.split()) < 450
    assert json.loads(posted)["accepted"] == 8
    shown = [json.loads(items) for items in re.findall(r"^# (\[.*)", text, re.M)]
    assert [json.loads(answer)["items"] for answer in answers] == shown


def test_the_examples_give_what_the_page_says(daemon):
    text, (posted, streamed, explained) = run_examples(daemon, "streams.md")
    assert json.loads(posted)["accepted"] == 4
    assert json.loads(streamed.partition(b"data: ")[2]) == daemon.selection("grocer")
    shown = json.loads(re.search(r"```json\n(.*?)```", text, re.S)[1])
    assert json.loads(explained) == shown | {"best_swap": pytest.approx(shown["best_swap"])}
