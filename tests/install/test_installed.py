"""The package as users get it: built, installed in a new environment with only its own dependencies, and run there."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from urllib.request import ProxyHandler, build_opener

import pyarrow
import pytest
from pyarrow import parquet

from tests.support import needs
from tests.support.daemon import Daemon, environment

# In a mount namespace of its own: keep the first folder writable, make the rest read-only, and give up every privilege.
READ_ONLY = """
set -e
mount --bind "$WRITABLE" "$WRITABLE"
for folder in / /tmp "$HOME" "$INSTALL" "$NUMBA_CACHE_DIR"; do
    mount -o remount,bind,ro "$(findmnt --noheadings --first-only --output TARGET --target "$folder")"
    test ! -w "$folder"
done
exec setpriv --bounding-set=-all --inh-caps=-all --no-new-privs "$@"
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(venv, *what):
    pins = needs.ROOT / "constraints.txt"
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-compile", "-c", pins, *what)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of what a commit of the working tree would hold, so that the build leaves nothing here."""
    folder = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=needs.ROOT).split("\0"):
        if (needs.ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(needs.ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "Test"]):
        run(*git, *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    run(sys.executable, "-m", "build", "--wheel", source)
    (wheel,) = (source / "dist").glob("*.whl")
    return wheel


@pytest.fixture(scope="module")
def venv(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    install(folder, wheel)
    yield folder
    shutil.rmtree(folder)


def assert_demo_runs(venv, folder):
    where = run(venv / "bin/python", "-c", "import streamdiv; print(streamdiv.__file__)", cwd=folder)
    assert where.startswith(str(venv))
    screen, command = folder / "screen", [venv / "bin/streamdiv", "demo", "--listen", "127.0.0.1:0"]
    with screen.open("w") as output:
        demo = subprocess.Popen(command, stdout=output, stderr=output, cwd=folder, env=environment({"TMPDIR": folder}))
    try:
        needs.wait_for(lambda: "\n  - " in screen.read_text() or demo.poll() is not None, "an item to leave", 240)
        assert demo.poll() is None, screen.read_text()
        url, browser = re.search(r"http://\S+/", screen.read_text())[0], build_opener(ProxyHandler({}))
        files = re.findall(r'(?:src|href)="([^":#]+\.\w+)"', browser.open(url).read().decode())
        assert files
        assert all(browser.open(url + name.lstrip("./")).read() for name in files)
        assert json.load(browser.open(f"{url}v1/pools"))["pools"]
    finally:
        demo.kill()
        demo.wait()


def test_the_wheel_holds_every_file_of_the_package_and_nothing_else(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == set(run("git", "ls-files", "streamdiv", cwd=source).split())
    assert "streamdiv/py.typed" in held
    assert {".html", ".css", ".js"} <= {name[name.rindex(".") :] for name in held if "/web/page/" in name}


def test_the_demo_runs_from_the_wheel(venv, tmp_path):
    assert_demo_runs(venv, tmp_path)


class ReadOnlyDaemon(Daemon):
    program = ()

    def launch(self):
        self._log_start = 0
        command = [*self.program, "serve", "--listen", "127.0.0.1:0", "--state-dir", self.state]
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment(self.env), cwd="/")
        return self


def test_the_daemon_runs_with_a_read_only_install_and_kernel_cache_and_compiles_nothing(venv, tmp_path):
    unshare = shlex.split("unshare --mount --propagation private" + (" --map-root-user" if os.geteuid() else ""))
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        needs.unavailable("A read-only mount", "unshare cannot make a mount namespace here")
    warm = (
        "from streamdiv.pool.core import warm_up; from streamdiv.problem.jit import *; warm_up(); print(cache_folder())"
    )
    kernels = run(venv / "bin/python", "-c", warm, cwd=tmp_path).strip()
    state = tmp_path / "state"
    state.mkdir()
    variables = {"WRITABLE": state, "INSTALL": venv, "NUMBA_CACHE_DIR": kernels.rpartition("/")[0]}
    daemon = ReadOnlyDaemon(tmp_path, env=variables | {"NUMBA_CHROME_TRACE": state / "compiled.json"})
    daemon.program = [*unshare, "sh", "-c", READ_ONLY, "sh", venv / "bin/streamdiv"]
    changes = [
        {"type": "upsert", "item": f"a{n}", "relevance": n % 5 / 5, "vector": [1, n % 7, n % 3]} for n in range(40)
    ]
    with daemon:
        assert daemon.post(changes).json()["accepted"] == 40
        selection = daemon.selection()
        assert daemon.stop() == 0
    assert len(selection["items"]) == 10
    assert [entry for entry in daemon.logs() if entry["level"] != "info"] == []
    assert json.loads((state / "compiled.json").read_text()) == []
    with daemon:
        assert daemon.selection() == selection


# By extra: the files of a use that needs it, the command, and what that prints.
USES = {
    "registry": (
        {
            "site.toml": '[source.a]\nformat = "protobuf"\nschema = "a.proto"\nmap = "."\ntopic = "a"',
            "a.proto": 'syntax = "proto3"; message A { int32 b = 1; }',
        },
        # With the schema compiled, the next thing that it needs is a broker.
        "map --config site.toml --kafka 127.0.0.1:{closed_port}",
        "nothing listens",
    ),
    "text": ({"a.csv": "item,relevance,words\na,1,A cat\nb,0,A vote"}, "select a.csv --text words --json", '["a","b"]'),
    "tables": ({}, "select a.parquet --json", '["a","b"]'),
}


def installed(venv):
    return set(run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "list", "--format=freeze").split())


@pytest.mark.parametrize("extra", USES)
def test_each_extra_works_alone_and_is_asked_for_by_name(wheel, venv, tmp_path, extra):
    files, arguments, printed = USES[extra]
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    parquet.write_table(pyarrow.table({"item": ["a", "b"], "relevance": [1, 0]}), tmp_path / "a.parquet")

    def use():
        command = [venv / "bin/streamdiv", *arguments.format(closed_port=needs.free_port()).split()]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment())
        return done.stdout + done.stderr

    assert f"pip install '.[{extra}]'" in use()
    before = installed(venv)
    try:
        install(venv, f"{wheel}[{extra}]")
        assert printed in use()
    finally:
        added = [each.partition("==")[0] for each in installed(venv) - before]
        run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "uninstall", "--yes", *added)


def test_the_demo_runs_from_a_git_url(source, venv, tmp_path):
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "uninstall", "--yes", "streamdiv")
    install(venv, f"git+{source.as_uri()}")
    assert_demo_runs(venv, tmp_path)
