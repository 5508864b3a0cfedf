"""Installs the Debian packages that the tests need and this machine lacks. `make test` runs it first.

It never fails: the tests of what could not be had skip loudly, or fail with CI=true.
"""

import os
import shutil
import subprocess
import sys

# Each package, and the programs of which any one makes it unnecessary.
PACKAGES = {
    "mosquitto": ["mosquitto"],
    "mosquitto-clients": ["mosquitto_sub"],
    "prometheus": ["prometheus"],
    "chromium": ["chromium", "chromium-browser", "google-chrome"],
    "systemd": ["systemd-analyze"],
    "default-jre-headless": ["java"],
    "maven": ["mvn"],
    "openssl": ["openssl"],
    "git": ["git"],
}

# Debian starts a service when it is installed, unless policy-rc.d forbids that, and enables it for the next boot.
INSTALL = r"""
policy=${POLICY_RC_D:-/usr/sbin/policy-rc.d}
if [ ! -e "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\nexit 101\n' > "$policy" && chmod 755 "$policy" || exit 1
fi
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq
for package; do
    apt-get install -qq --no-install-recommends --no-remove -o DPkg::Lock::Timeout=120 "$package" > /dev/null ||
        continue
    case $package in mosquitto | prometheus)
        systemctl --quiet disable "$package" 2> /dev/null || update-rc.d "$package" disable ;;
    esac
done
"""


def find(program):
    """Debian keeps servers in sbin, which is not on a user's PATH."""
    return shutil.which(program) or shutil.which(program, path="/usr/local/sbin:/usr/sbin")


def missing():
    return [package for package, programs in PACKAGES.items() if not any(map(find, programs))]


def as_root():
    """What to put before a command to run it as root, or None if that would take a password."""
    if os.geteuid() == 0:
        return []
    if shutil.which("sudo") and subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0:
        return ["sudo", "-n"]
    return None


def main():
    if missing() and shutil.which("apt-get") and (prefix := as_root()) is not None:
        print("Installing for the tests:", *missing(), file=sys.stderr)
        subprocess.run([*prefix, "/bin/sh", "-c", INSTALL, "install", *missing()], stdin=subprocess.DEVNULL)
    if missing():
        print("NOT INSTALLED, so their tests cannot run:", *missing(), file=sys.stderr)


if __name__ == "__main__":
    main()
