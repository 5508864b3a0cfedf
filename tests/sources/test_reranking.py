"""The command in docs/reranking.md, which needs the embedding model. tests/docs runs the page's Python."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.daemon import environment
from tests.support.needs import ROOT


def test_the_guide_reranks_a_file_of_ranked_texts(model, tmp_path):
    (script,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "reranking.md").read_text(), re.DOTALL)
    env = environment({"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"})
    printed = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, stdout=subprocess.PIPE, check=True).stdout
    assert re.findall(r"^\d +\+? +(\w+) .* (xf|copy) ", printed.decode(), re.MULTILINE) == [
        ("xf", "xf"),
        ("cat", "copy"),
    ]
