"""The last release, installed from git beside the present code, so that a benchmark can run both in turn."""

import json
import subprocess
import sys
from contextlib import contextmanager
from functools import cache

from tests.support.needs import ROOT

RELEASE = "c75b986"


@cache
def installed():
    """The folder that holds it. It shares this environment's other packages."""
    folder = ROOT / ".cache" / f"release-{RELEASE}"
    if not (folder / "streamdiv").exists():
        source = f"git+{ROOT.as_uri()}@{RELEASE}"
        subprocess.run(
            [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, source], check=True
        )
    return folder


@contextmanager
def calls_in(folder, module):
    """Gives `call(name, *arguments)`, which runs that function of `module` on the streamdiv in `folder`."""
    serve = (
        f"import json, sys; sys.path[:0] = {[str(folder), str(ROOT)]!r}; import streamdiv, {module} as module\n"
        f"assert streamdiv.__file__.startswith({str(folder / 'streamdiv')!r})\n"
        "for name, *given in map(json.loads, sys.stdin): print(json.dumps(getattr(module, name)(*given)), flush=True)"
    )
    command = [sys.executable, "-W", "ignore::UserWarning", "-c", serve]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def call(*request):
            print(json.dumps(request), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield call


@contextmanager
def before_and_now(module):
    with calls_in(installed(), module) as before, calls_in(ROOT, module) as now:
        yield before, now
