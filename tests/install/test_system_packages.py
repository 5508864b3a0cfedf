"""`make test` installs what is missing, against stand-ins for Debian's tools."""

import shutil

import pytest

from tests.support import system_packages

APT_GET = """#!/bin/sh
for last; do :; done
"$POLICY_RC_D"
echo "$1 $last policy=$?" >> "$CALLS"
[ "$1" = install ] && [ "$last" != unknown ] || exit 100
printf '' > "$PATH/$last-program"; chmod +x "$PATH/$last-program"
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("rm", "chmod"):
        (tools / name).symlink_to(shutil.which(name))
    for name, text in {"apt-get": APT_GET, "systemctl": '#!/bin/sh\necho "$@" >> "$CALLS"', "has-program": ""}.items():
        (tools / name).write_text(text)
        (tools / name).chmod(0o755)
    for name, value in {"PATH": tools, "CALLS": tmp_path / "calls", "POLICY_RC_D": tmp_path / "policy"}.items():
        monkeypatch.setenv(name, str(value))
    packages = {name: [f"{name}-program"] for name in ("has", "unknown", "mosquitto")}
    monkeypatch.setattr(system_packages, "PACKAGES", packages)
    return tmp_path / "calls"


def test_it_installs_what_it_can_and_starts_no_service(calls, monkeypatch, capsys):
    monkeypatch.setattr("os.geteuid", lambda: 0)
    system_packages.main()
    expected = ["install unknown policy=101", "install mosquitto policy=101", "--quiet disable mosquitto"]
    assert calls.read_text().splitlines()[1:] == expected
    assert not calls.with_name("policy").exists()
    assert capsys.readouterr().err.endswith("cannot run: unknown\n")


def test_without_root_it_says_what_is_missing_and_carries_on(calls, monkeypatch, capsys):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    system_packages.main()
    assert not calls.exists()
    assert capsys.readouterr().err.endswith("cannot run: unknown mosquitto\n")
