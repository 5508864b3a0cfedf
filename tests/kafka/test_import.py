"""Moves with `export` and `import`: from a folder to Kafka, to another partition count, and back."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from streamdiv.schema.errors import StreamdivError
from streamdiv.schema.exported import OffsetsLine
from streamdiv.schema.text import open_text
from streamdiv.service.config.loading import load_options
from streamdiv.service.journal.backup import read_backup
from streamdiv.service.kafka import importing
from streamdiv.service.kafka.exporting import export_topic
from tests.kafka.workload import Workload
from tests.service.exports import CHANGES, POOLS, STORED
from tests.support import needs
from tests.support.daemon import Daemon, environment, run_streamdiv
from tests.support.kafka_deployment import Deployment


def options_of(deployment, **flags):
    flags = {"kafka": deployment.kafka.address, "name": deployment.name} | flags
    return load_options({name: str(value) for name, value in flags.items()}, [], {}, None)


def load(deployment, backup, offsets=None, **flags):
    importing.import_into_topics(options_of(deployment, **flags), backup, offsets)


def published(deployment):
    return {message.key().decode(): json.loads(message.value()) for message in deployment.read("selections")}


def backup_of(path):
    with open_text(path) as text:
        return read_backup(text)


def export(deployment, path):
    lines = export_topic(options_of(deployment).kafka, deployment.name)
    path.write_bytes(b"".join(line + b"\n" for line in lines))
    return backup_of(path)


def test_the_guide_moves_a_folder_to_kafka_and_to_more_partitions_and_we_move_it_back(deployment, tmp_path):
    scripts = re.findall(r"```sh\n(.*?)```", (needs.ROOT / "docs/backup.md").read_text(), re.DOTALL)
    script = "".join(scripts).replace("127.0.0.1:9092", deployment.kafka.address).replace("news", deployment.name)
    env = environment({"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"})
    with Daemon(tmp_path) as daemon:
        daemon.post(CHANGES)
        subprocess.run(["bash", "-ec", script], env=env, cwd=tmp_path, check=True)
        selections = {pool: daemon.selection(pool) for pool in POOLS}

    deployment.name += "-3"
    assert (deployment.partitions("journal"), published(deployment)) == (3, selections)
    worker = deployment.worker().start()
    assert {pool: worker.selection(pool) for pool in POOLS} == selections
    more = [{"pool": pool, "type": "relevance", "item": "é1", "delta": 20, "id": "more"} for pool in POOLS]
    deployment.produce(CHANGES + more)
    needs.wait_for(lambda: all(worker.selection(pool)["items"][0] == "é1" for pool in POOLS), "the new changes")
    moved = published(deployment)
    assert {pool: (last["seq"] - 1, last["changes"] - 1) for pool, last in moved.items()} == {
        pool: (last["seq"], last["changes"]) for pool, last in selections.items()
    }
    with pytest.raises(StreamdivError, match=r"workers of .* are running"):
        load(deployment, backup_of(STORED[0]))

    export(deployment, tmp_path / "back.jsonl")
    run_streamdiv("import", tmp_path / "back.jsonl", "--state-dir", tmp_path / "back/state", check=True)
    with Daemon(tmp_path / "back") as daemon:
        assert {pool: daemon.selection(pool) for pool in POOLS} == moved
        assert daemon.post(CHANGES + more).json()["repeated"] == len(CHANGES + more)


def test_a_deployment_with_another_partition_count_resumes_the_same_changes_topic(deployment, tmp_path):
    workload, worker = Workload(deployment), deployment.worker("--kafka-partitions", 3).start()
    workload.settle(200)
    assert worker.stop() == 0
    backup = export(deployment, tmp_path / "backup.jsonl")
    workload.send(50)
    with Deployment(deployment.kafka, tmp_path / "new") as new:
        flags = {"kafka_changes_topic": deployment.topic("changes"), "kafka_partitions": 2}
        with pytest.raises(StreamdivError, match="already has records"):
            load(new, backup, **flags)
        load(new, backup, "resume", **flags)
        with pytest.raises(StreamdivError, match="is not empty"):
            load(new, backup, "resume", **flags)
        assert published(new) == deployment.latest()
        new.worker("--kafka-changes-topic", deployment.topic("changes")).start()
        workload.send(50)
        new.wait_applied(len(workload.sent))
        old = deployment.selections()
        selections = old + [each for each in new.selections() if each not in old]
        assert needs.auditor().audit(workload.sent, selections, rivals=3)[0] == []


def test_a_source_goes_on_from_its_offsets(deployment, tmp_path):
    clicks, config = deployment.topic("clicks"), tmp_path / "config.toml"
    config.write_text(f"""[source.clicks]\ntopic = "{clicks}"\nmap = '{{type: "upsert", item: .}}'""")
    deployment.create("clicks", 3)

    def click(items):
        for item in items:
            deployment.produce([b"%d" % item], role="clicks", partition=item % 3)

    click(range(6))
    worker = deployment.worker("--config", config, "--kafka-partitions", 1).start()
    deployment.wait_applied(6)
    assert worker.stop() == 0
    backup = export(deployment, tmp_path / "backup.jsonl")
    with Deployment(deployment.kafka, tmp_path / "new") as new:
        with pytest.raises(StreamdivError, match=r"clicks partition 0 already has records"):
            load(new, backup, kafka_partitions=2)
        load(new, backup, "resume")
        click(range(6, 9))
        new.worker("--config", config).start()
        needs.wait_for(lambda: len(new.latest().get("default", {}).get("items", ())) == 9, "the new clicks")
        assert new.applied() == 9


def test_where_an_import_starts_to_read(deployment, tmp_path):
    deployment.create("changes", 1)
    deployment.produce(CHANGES[:5])
    topic, backup = deployment.topic("changes"), backup_of(STORED[-1])

    def start(offsets):
        with Deployment(deployment.kafka, tmp_path) as new:
            load(new, backup, offsets, kafka_changes_topic=topic)
            (line,) = (found := export(new, tmp_path / "again.jsonl")).offsets
            # A change on its way to another partition makes the offsets unsafe.
            new.produce(CHANGES[:1], role="routed")
            assert (found.end.in_transit, export(new, tmp_path / "again.jsonl").end.in_transit) == (False, True)
            return line.unread, line.undone

    assert (start("earliest"), start("latest")) == ((0, []), (5, []))
    with pytest.raises(StreamdivError, match="has no offsets"):
        start("resume")
    backup.offsets = [OffsetsLine(version=2, topic=topic, partition=0, unread=6)]
    with pytest.raises(StreamdivError, match="it ends at 5, so it is another topic"):
        start("resume")
    backup.offsets = [OffsetsLine(version=2, topic=topic, partition=0, unread=4, undone=[1])]
    backup.end = backup_of(tmp_path / "again.jsonl").end
    with pytest.raises(StreamdivError, match="passing between partitions"):
        start("resume")
    assert start("resume-anyway") == (4, [1])


def test_an_import_that_dies_half_way_is_never_served_and_can_be_repeated(deployment):
    dying = """
import os, sys
from aiokafka import AIOKafkaProducer
from streamdiv.cli.main import main
AIOKafkaProducer.commit_transaction = lambda self: os._exit(9)
main()
"""
    words = "import", STORED[0], "--kafka", deployment.kafka.address, "--name", deployment.name
    command = [sys.executable, "-c", dying, *words, "--kafka-partitions", "2"]
    assert subprocess.run(command, env=environment()).returncode == 9
    assert len(deployment.read("selections", "read_uncommitted")) == len(POOLS)
    worker = deployment.worker().start()
    assert [worker.selection(pool) for pool in POOLS] == [None, None]
    assert worker.stop() == 0
    assert run_streamdiv(*words).returncode == 0
    assert {pool: last["seq"] for pool, last in published(deployment).items()} == {"news": 6, "sport/golf": 5}
