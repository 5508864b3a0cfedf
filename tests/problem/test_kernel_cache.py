"""An edit to any kernel must lead to a new cache folder, or an upgrade would go on running the old code."""

import shutil

from streamdiv.problem import jit


def test_every_file_with_a_kernel_counts_toward_the_cache_folder(tmp_path, monkeypatch):
    package = shutil.copytree(jit._PACKAGE, tmp_path / "streamdiv", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(jit, "_PACKAGE", package)
    files = [path for path in package.rglob("*.py") if "from streamdiv.problem.jit import" in path.read_text()]
    folders = {jit.cache_folder.__wrapped__()}
    for path in files:
        path.write_text(path.read_text() + "\n")
        folders.add(jit.cache_folder.__wrapped__())
    assert len(folders) == len(files) + 1 > 20
