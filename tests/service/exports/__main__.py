import sys
import tempfile

from tests.service.exports import CHANGES
from tests.support.daemon import Daemon, run_streamdiv

with tempfile.TemporaryDirectory() as folder, Daemon(folder, "--snapshot-bytes", 1) as daemon:
    for change in CHANGES:
        assert daemon.post(change).json()["accepted"] == 1
    sys.stdout.buffer.write(run_streamdiv("export", "--state-dir", daemon.state, check=True).stdout)
