"""The examples in docs/streams.md run as written."""

import json
import re
import shutil
import subprocess

import pytest

from tests.support import needs
from tests.support.daemon import environment


def test_the_examples_give_what_the_page_says(daemon):
    if not shutil.which("curl"):
        needs.unavailable("curl", "install it")
    text = (needs.ROOT / "docs" / "streams.md").read_text().replace("http://127.0.0.1:8750", daemon.url)
    posted, streamed, explained = (
        subprocess.run(["sh", "-c", command], capture_output=True, env=environment({"no_proxy": "*"})).stdout
        for command in re.findall(r"```sh\n(.*?)```", text, re.S)
    )
    assert json.loads(posted)["accepted"] == 4
    assert json.loads(streamed.partition(b"data: ")[2]) == daemon.selection("grocer")
    shown = json.loads(re.search(r"```json\n(.*?)```", text, re.S)[1])
    assert json.loads(explained) == shown | {"best_swap": pytest.approx(shown["best_swap"])}
