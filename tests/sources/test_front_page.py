"""docs/front-page.md as it is written, on the newsroom's articles and clicks and a real broker.

The clicks are sent first, and workers are killed on the way. By default it takes the first three days. NEWSROOM=whole
takes the month, and does it once more with settings under which no article expires, so that every click is checked.
"""

import gzip
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import pytest

from streamdiv.lab.logs import read_entries
from streamdiv.lab.replay import Replay
from streamdiv.schema.text import open_text
from tests.sources.support import CLICK, avro_writer, wait_drained
from tests.support import needs
from tests.support.daemon import Daemon, environment
from tests.support.kafka_deployment import Deployment, wait_shared

PAGE = (needs.ROOT / "docs" / "front-page.md").read_text()
WHOLE = os.environ.get("NEWSROOM") == "whole"
HOUR = 3600


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def newsroom():
    folder = needs.shared("data/newsroom")
    articles = [json.loads(line) for line in (folder / "articles.jsonl").read_text().splitlines()]
    clicks = [json.loads(line) for line in gzip.decompress((folder / "clicks.jsonl.gz").read_bytes()).splitlines()]
    end = float("inf") if WHOLE else articles[0]["ts_ms"] + 72 * HOUR * 1000
    return [each for each in articles if each["ts_ms"] < end], [each for each in clicks if each["ts"] < end]


def count(articles, clicks, half_life, max_age):
    """Each live article's relevance, with none of the product's code."""
    now = max(articles[-1]["ts_ms"], *(click["ts"] for click in clicks)) / 1000
    sums = defaultdict(float)
    for click in clicks:
        sums[click["article_id"]] += 0.5 ** ((now - click["ts"] / 1000) / half_life)
    ages = {
        each["after"]["id"]: now - datetime.fromisoformat(each["after"]["published_at"]).timestamp()
        for each in articles
    }
    return {item: sums[item] for item, age in ages.items() if age < max_age}


def relevances(log):
    replay = Replay(round_size=5000)
    with open_text(log) as text:
        for _ in replay.run(read_entries(text)):
            pass
    assert not replay.tally.rejected
    return {item.item: item.relevance for item in replay.pools["front"].items(0, 1000)[0]}


@pytest.mark.timeout(1800 if WHOLE else 300)
@pytest.mark.parametrize("hours", [(6, 48), (1000, 1000)] if WHOLE else [(6, 48)])
def test_the_guide(kafka, registry, model, tmp_path, hours):
    articles, clicks = newsroom()
    for name, records in {"articles": articles, "clicks": clicks}.items():
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    with Deployment(kafka, tmp_path, "--config", tmp_path / "front.toml", "--kafka-partitions", 2) as site:
        (config,) = blocks("toml")
        assert len(config.splitlines()) <= 20
        for written, ours in {
            "127.0.0.1:9092": kafka.address,
            "http://127.0.0.1:8081": registry.url,
            '"cms.public.articles"': f'"{site.topic("articles")}"',
            '"clicks"': f'"{site.topic("clicks")}"',
            '"6h"': f'"{hours[0]}h"',
            '"48h"': f'"{hours[1]}h"',
        }.items():
            config = config.replace(written, ours)
        (tmp_path / "front.toml").write_text(config)
        site.create("articles", 2, {"cleanup.policy": "compact"})
        site.create("clicks", 3)
        workers = [site.worker().start(ready=False) for _ in range(2)]
        wait_shared(workers, 2)

        def send_clicks(some):
            for click in list(map(avro_writer(registry.client(), CLICK), some)):
                site.producer().produce(site.topic("clicks"), click)

        def send_articles(some):
            for row in some:
                site.producer().produce(site.topic("articles"), json.dumps(row), json.dumps({"id": row["after"]["id"]}))

        for worker, send, records in zip(workers, (send_clicks, send_articles), (clicks, articles), strict=True):
            applied = site.applied()
            send(records)
            site.wait_applied(applied + 1)
            worker.kill()
            worker.start(ready=False)
            assert site.producer().flush(200) == 0
        wait_shared(workers, 2)
        wait_drained(site, workers, len(articles) + len(clicks), partitions=2 + 3)
        assert site.applied() == len(articles) + len(clicks)
        assert not site.read("rejected")

        expected = count(articles, clicks, hours[0] * HOUR, hours[1] * HOUR)
        assert len(expected) > 10 and (len(expected) < len(articles)) == (hours[1] == 48)
        (tmp_path / "export.jsonl").write_bytes(site.run("export").stdout)
        assert relevances(tmp_path / "export.jsonl") == pytest.approx(expected, rel=1e-6)

        def run(script):
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            script = script.replace("127.0.0.1:8750", f"127.0.0.1:{workers[0].port}")
            shell = ["bash", "-eo", "pipefail", "-c", script]
            done = subprocess.run(
                shell, cwd=tmp_path, env=environment({"PATH": path}), stdout=subprocess.PIPE, check=True
            )
            return done.stdout.splitlines()

        from_files, from_topics, serve, ask, _ = blocks("sh")
        assert serve == "streamdiv serve --config front.toml\n"
        pages = json.loads(run(from_files.replace(" | ", " | tee files.jsonl | "))[-1]), site.latest()["front"]
        needs.wait_for(lambda: json.loads(run(ask)[0]) == pages[1], "the page to be served")
        for page in pages:
            assert (
                len(page["items"]) == 10 and page["items"] == list(page["meta"]) and set(page["items"]) <= set(expected)
            )
        run(from_topics)
        for log in ("files.jsonl", "past.jsonl"):
            assert relevances(tmp_path / log) == pytest.approx(expected, rel=1e-6)
        print(f"{len(articles)} articles and {len(clicks)} clicks leave {len(expected)} items")
        assert (tmp_path / "compare.html").exists()


def test_the_readme_s_config(model, tmp_path):
    (config,) = re.findall(r"```toml\n(.*?)```", (needs.ROOT / "README.md").read_text(), re.DOTALL)
    (tmp_path / "front.toml").write_text(config)
    (tmp_path / "articles.jsonl").write_text('{"id": 1, "title": "Cup final"}\n{"id": 2, "title": "A comet is back"}\n')
    (tmp_path / "clicks.jsonl").write_text('{"article_id": 2}\n')
    script = "streamdiv map --config front.toml articles=articles.jsonl clicks=clicks.jsonl | streamdiv replay -"
    env = environment({"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"})
    printed = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, stdout=subprocess.PIPE, check=True).stdout
    page = json.loads(printed.splitlines()[-1])
    assert (page["pool"], page["items"], page["meta"]["1"]) == ("front", ["2", "1"], {"title": "Cup final"})


def test_the_guide_without_kafka(model, tmp_path):
    articles, clicks = newsroom()
    for name, records in {"articles": articles, "clicks": clicks}.items():
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    config = re.sub(r"^(kafka|schema_registry|topic|format) = .*\n", "", blocks("toml")[0], flags=re.MULTILINE)
    (tmp_path / "front.toml").write_text(config)
    with Daemon(tmp_path, "--config", tmp_path / "front.toml") as daemon:
        post = blocks("sh")[-1].replace("http://127.0.0.1:8750", daemon.url)
        subprocess.run(["sh", "-ec", post], cwd=tmp_path, env=environment({"no_proxy": "*"}), check=True)
        page = daemon.selection("front")
    relevance = count(articles, clicks, 6 * HOUR, 48 * HOUR)
    assert page["changes"] == len(articles) + len(clicks)
    assert len(page["items"]) == 10 and set(page["items"]) <= set(relevance)
    assert max(relevance, key=relevance.get) in page["items"]
