"""A real Prometheus scrapes a daemon on Kafka and MQTT, and answers the dashboard's queries."""

import json
import math
import re
import subprocess
from contextlib import suppress
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from tests.deploy.support import DEPLOY, program, validate
from tests.support import needs
from tests.support.kafka import kafka  # noqa: F401  # a fixture
from tests.support.kafka_deployment import Deployment
from tests.support.mosquitto import mosquitto  # noqa: F401  # a fixture

PROMETHEUS = DEPLOY / "prometheus"
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboards" / "streamdiv.json").read_text())
RULES = [rule for group in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"] for rule in group["rules"]]
DOCS = (needs.ROOT / "docs" / "monitoring.md").read_text()


class Prometheus:
    """On the shipped config, with one target and a faster pace."""

    def __init__(self, folder, target):
        config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
        (job,) = config["scrape_configs"]
        job["static_configs"] = [{"targets": [target]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.address = f"127.0.0.1:{needs.free_port()}"
        files = [f"--config.file={folder / 'prometheus.yml'}", f"--storage.tsdb.path={folder / 'samples'}"]
        self.process = subprocess.Popen([program("prometheus"), *files, f"--web.listen-address={self.address}"])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def ask(self, route, **query):
        with build_opener(ProxyHandler({})).open(f"http://{self.address}/api/v1/{route}?{urlencode(query)}") as answer:
            return json.load(answer)["data"]

    def values(self, query):
        return [float(each["value"][1]) for each in self.ask("query", query=query)["result"]]

    def has_scraped(self):
        assert self.process.poll() is None
        with suppress(OSError):
            return self.values("up") == [1]


def as_grafana_sends(query):
    """With "All" chosen for each variable."""
    for variable in DASHBOARD["templating"]["list"]:
        query = query.replace(f"${variable['name']}", variable.get("allValue", ""))
    return query.replace("$__rate_interval", "1m")


def some_changes(number):
    """One to accept and one to reject. In Prometheus 2, a plain .* does not match this pool's line break."""
    fields = {"pool": 'news "today"\n', "type": "upsert", "item": f"a{number}"}
    return [fields | {"relevance": number, "vector": [1, number % 7, number % 3]}, fields | {"vector": [0, 0, 0]}]


@pytest.fixture
def worker(kafka, mosquitto, tmp_path):  # noqa: F811
    config = tmp_path / "streamdiv.toml"
    with Deployment(kafka, tmp_path, "--mqtt", mosquitto.url, "--kafka-partitions", 1) as deployment:
        deployment.create("events", 1)
        config.write_text(f'[source.events]\ntopic = "{deployment.topic("events")}"\nmap = "."\n')
        worker = deployment.worker("--config", config).start()
        needs.wait_for(lambda: any("source_lag" in name for name in worker.metrics()), "the source to be read")
        deployment.produce([change for number in range(20) for change in some_changes(number)])
        deployment.wait_applied(20)
        yield worker


def test_every_dashboard_query_returns_data_and_every_alert_has_its_series(worker, tmp_path):
    queries = {as_grafana_sends(each["expr"]) for panel in DASHBOARD["panels"] for each in panel.get("targets", ())}
    assert len(queries) > 25
    with Prometheus(tmp_path, f"127.0.0.1:{worker.port}") as prometheus:
        needs.wait_for(prometheus.has_scraped, "the first scrape")

        def all_answered():
            worker.post(some_changes(len(queries)))
            worker.request("POST", "/v1/select", b'{"items": [], "preset": null}')
            for query in list(queries):
                if (values := prometheus.values(query)) and all(map(math.isfinite, values)):
                    queries.remove(query)
            return not queries

        with suppress(TimeoutError):
            needs.wait_for(all_answered, "data", 60)
        assert not queries

        for variable in DASHBOARD["templating"]["list"][1:]:
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", as_grafana_sends(variable["query"])).groups()
            assert prometheus.ask(f"label/{label}/values", **{"match[]": series})
        for name in {name for rule in RULES for name in re.findall(r"\b(?:streamdiv|process)_\w+", rule["expr"])}:
            assert prometheus.values(name), name

        def healths():
            return [rule["health"] for group in prometheus.ask("rules")["groups"] for rule in group["rules"]]

        needs.wait_for(lambda: healths() == ["ok"] * len(RULES), "every rule to be evaluated")


def test_the_metrics_are_clean_and_include_all_that_the_manual_names(worker):
    text = worker.get("/metrics").body.decode()
    # promtool also refuses a metric without help text, which is where the manual sends its reader.
    assert validate("promtool", "check", "metrics", input=text) == ""
    manual = "".join(path.read_text() for path in (needs.ROOT / "docs").glob("*.md"))
    named = set(re.findall(r"`(streamdiv_\w+)", manual))
    assert named and named <= set(re.findall(r"^# HELP (\w+)", text, re.MULTILINE))


def test_each_alert_fires_clears_and_has_a_runbook():
    validate("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    validate("promtool", "test", "rules", PROMETHEUS / "alerts.test.yml")
    shown = set()
    for case in yaml.safe_load((PROMETHEUS / "alerts.test.yml").read_text())["tests"]:
        assert ["exp_alerts" in check for check in case["alert_rule_test"]] == [False, True, False]
        shown.add(case["alert_rule_test"][1]["alertname"])
    assert shown == {rule["alert"] for rule in RULES} == set(re.findall(r"^### (Streamdiv\w+)", DOCS, re.MULTILINE))


def test_the_dashboard_is_provisioned_where_compose_mounts_it_and_no_panels_overlap():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    provisioning = DEPLOY / "grafana" / "provisioning"
    (provider,) = yaml.safe_load((provisioning / "dashboards" / "streamdiv.yaml").read_text())["providers"]
    (source,) = yaml.safe_load((provisioning / "datasources" / "prometheus.yaml").read_text())["datasources"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0].rpartition(':')[2]}"
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(set(cells)) == len(cells)
    assert max(cells)[0] < 24
