"""Reads the files in deploy/, and runs their validators."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support import needs
from tests.support.system_packages import find

DEPLOY = needs.ROOT / "deploy"


def program(name):
    beside_python = Path(sys.executable).with_name(name)
    return beside_python if beside_python.exists() else find(name) or needs.unavailable(name, "it is not installed")


def validate(name, *arguments, **options):
    """Run a program that must succeed, and return what it printed."""
    command = [program(name), *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def image_variables():
    """The environment of the Dockerfile's image, with the default of each build argument."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    for name, default in re.findall(r"^ARG (\w+)=(.*)", text, re.MULTILINE):
        text = text.replace(f"${name}", default)
    lines = re.findall(r"^ENV (.*)", text, re.MULTILINE)
    return dict(pair.split("=", 1) for line in lines for pair in shlex.split(line))
