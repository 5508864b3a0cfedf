"""Seeded chaos for the embedded daemon: a client with ids retries through kills, freezes and restarts.

CHAOS_FAULTS=50 gives the long form, over the whole stream.
"""

import gzip
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException

from streamdiv.service.embedded.frames import read_frames
from streamdiv.service.journal.records import Kind, decode_round, unpack_chunk
from tests.support.daemon import Daemon, as_lines
from tests.support.needs import free_port, shared, wait_for

FAULTS = int(os.environ.get("CHAOS_FAULTS", 6))
REQUEST_LINES = 100


def journalled(daemon):
    """Every selection still in the files. A client that polls cannot see them all."""
    for file in sorted(daemon.state.glob("*.journal")):
        with suppress(FileNotFoundError):
            frames = read_frames(file.read_bytes(), file.name)
            chunks = [unpack_chunk(key, value) for frame in frames for key, value in frame.records if value]
            yield from (json.loads(decode_round(chunk.data).selection) for chunk in chunks if chunk.kind == Kind.ROUND)


def test_no_change_is_lost_or_doubled(tmp_path):
    with gzip.open(shared("data/streams/genre-shelves.jsonl.gz")) as lines:
        changes = [
            {**json.loads(line), "id": number} for number, line in zip(range(FAULTS * 2100), lines, strict=False)
        ]
    draw, seen, sent, over = random.Random(5), {}, [0], threading.Event()

    def note(selection):
        assert seen.setdefault((selection["pool"], selection["seq"]), selection) == selection

    def deliver(part):
        try:
            answer = daemon.post(part)
            if answer.status != 200:
                return False
            assert answer.json()["rejected"] == 0
            for pool in {change["pool"] for change in part}:
                if selection := daemon.selection(pool):
                    note(selection)
            return True
        except (OSError, HTTPException):
            return over.is_set()

    def feed():
        for start in range(0, len(changes), REQUEST_LINES):
            wait_for(lambda start=start: deliver(changes[start : start + REQUEST_LINES]), "an acknowledgement")
            sent[0] = start + REQUEST_LINES

    with ThreadPoolExecutor() as client, Daemon(tmp_path, "--snapshot-bytes", 20_000, port=free_port()) as daemon:
        try:
            feeding = client.submit(feed)
            for number, moment in enumerate(sorted(draw.sample(range(len(changes) * 9 // 10), FAULTS))):
                wait_for(lambda moment=moment: sent[0] >= moment or feeding.done(), "the next fault")
                time.sleep(draw.random() / 50)
                if number % 6 == 2:
                    daemon.signal(signal.SIGSTOP)
                    time.sleep(0.3)
                    daemon.signal(signal.SIGCONT)
                elif number % 6 == 4:
                    assert daemon.stop() == 0
                    daemon.start()
                else:
                    daemon.kill()
                    if number % 6 == 5:
                        # Once more, while it starts or restores.
                        daemon.start(ready=False)
                        time.sleep(draw.random())
                        daemon.kill()
                    daemon.start()
                for selection in journalled(daemon):
                    note(selection)
            feeding.result()
        finally:
            over.set()
        final = daemon.get("/v1/pools").json()["pools"]
        for selection in journalled(daemon):
            note(selection)

    assert sum(each["changes"] for each in final) == len(changes)
    (tmp_path / "log.jsonl").write_bytes(as_lines(changes))
    command = [sys.executable, shared("tools/audit.py"), tmp_path / "log.jsonl", "-"]
    audit = subprocess.run(command, input=as_lines([seen[key] for key in sorted(seen)]), capture_output=True)
    assert audit.returncode == 0, audit.stdout[-2000:] + audit.stderr[-2000:]
