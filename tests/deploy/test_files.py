"""The deploy files pass their validators, and agree with the daemon and with each other."""

import json
import re
import subprocess
import sys
from importlib.metadata import version

import yaml

from streamdiv.pool.settings import check_settings
from streamdiv.service.config.loading import all_options, load_options
from tests.deploy.support import DEPLOY, image_variables, program, validate
from tests.support import needs
from tests.support.daemon import Daemon, environment
from tests.support.mosquitto import Mosquitto

COMPOSE = DEPLOY / "compose.yaml"
MANIFESTS = DEPLOY / "kubernetes" / "streamdiv.yaml"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def options_from(variables):
    """The daemon ignores a variable that it does not know, so a misspelt one is caught here."""
    known = {option.variable.removesuffix("_FILE") for option in all_options().values()}
    assert {name for name in variables if name.startswith("STREAMDIV_")} <= known
    return load_options({}, {}, variables, None)


def test_dockerfile():
    validate("hadolint", DEPLOY / "Dockerfile")
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001:10001"]
    assert f"\nVOLUME {options_from(image_variables()).state_dir}\n" in DOCKERFILE
    sent = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for line in re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE):
        for name in line.split():
            assert (needs.ROOT / name).exists()
            assert f"!{name}" in sent


def test_the_images_kernels_are_not_tied_to_the_builders_processor():
    key = "from numba.core.registry import cpu_target as t; print(t.target_context.codegen().magic_tuple()[1:])"
    variables = {name: value for name, value in image_variables().items() if name.startswith("NUMBA_CPU")}
    assert validate("python", "-c", key, env=environment(variables)) == "('generic', '')\n"


def test_compose():
    validate("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    options = options_from(image_variables() | services["streamdiv"]["environment"])
    assert f"://{options.kafka.address}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert options.mqtt.endpoint.host in services
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        sources = [volume.split(":")[0] for volume in service["volumes"]]
        assert all((DEPLOY / source).exists() for source in sources if source.startswith("."))


def test_kubernetes():
    assert validate("kubernetes-validate", "--strict", MANIFESTS).count(" passed ") == 4
    by_kind = {each["kind"]: each for each in yaml.safe_load_all(MANIFESTS.read_text())}
    (container,) = by_kind["Deployment"]["spec"]["template"]["spec"]["containers"]
    variables = {each["name"]: each.get("value", "").replace("$(POD_IP)", "pod") for each in container["env"]}
    options = options_from(image_variables() | by_kind["ConfigMap"]["data"] | variables)
    assert options.http.advertise == f"http://pod:{options.http.host_and_port()[1]}"
    assert container["ports"][0]["containerPort"] == options.http.host_and_port()[1]
    assert [mount["mountPath"] for mount in container["volumeMounts"]] == [str(options.state_dir)]
    assert container["image"].endswith(f":{version('streamdiv')}")


def test_systemd_unit(tmp_path):
    text = (DEPLOY / "systemd" / "streamdiv.service").read_text()
    # The check wants the program to exist.
    unit = tmp_path / "streamdiv.service"
    unit.write_text(text.replace("/opt/streamdiv/bin/streamdiv", str(program("streamdiv"))))
    assert unit.name not in validate("systemd-analyze", "verify", unit)
    validate("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    (line,) = re.findall(r"^Environment=(.*)", text, re.MULTILINE)
    assert options_from(dict(pair.split("=") for pair in line.split())).state_dir.name == "streamdiv"


def test_mosquitto_takes_the_settings(tmp_path):
    own = ("listener", "allow_anonymous", "persistence_location")
    settings = [line for line in (DEPLOY / "mosquitto.conf").read_text().splitlines() if not line.startswith(own)]
    with Mosquitto(tmp_path, settings) as broker:
        # Past the default limit of the queue, while the daemon is away.
        with Daemon(tmp_path, "--mqtt", broker.url) as daemon:
            assert daemon.stop() == 0
        broker.publish("streamdiv/changes", *[{"type": "upsert", "item": "a"}] * 6000)
        broker.stop()
        broker.start()
        with daemon:
            needs.wait_for(lambda: (daemon.selection() or {}).get("changes") == 6000, "every change")


def test_the_example_config_loads_with_every_option_switched_on(tmp_path):
    config = tmp_path / "streamdiv.toml"
    config.write_text(re.sub(r"^#(?=\w)", "", (DEPLOY / "streamdiv.toml").read_text(), flags=re.MULTILINE))
    for secret in ("token", "kafka-password", "mqtt-password"):
        (tmp_path / secret).write_text(secret)
    options = load_options({}, {}, {}, config)
    check_settings(options.settings, options.max.for_pools())
    assert (options.mqtt.password.reveal(), options.max.memory_bytes) == ("mqtt-password", 4 * 2**30)


def test_a_daemon_on_the_example_config_passes_the_images_health_check_and_the_probes(tmp_path):
    (check,) = re.findall(r"^ +CMD (\[.*)", DOCKERFILE, re.MULTILINE)
    with Daemon(tmp_path, "--config", DEPLOY / "streamdiv.toml") as daemon:
        command = [sys.executable, *json.loads(check.replace("8750", str(daemon.port)))[1:]]
        assert subprocess.run(command).returncode == 0
        assert {daemon.get(path).status for path in re.findall(r"httpGet: {path: (\S+),", MANIFESTS.read_text())} == {
            200
        }
    assert subprocess.run(command, capture_output=True).returncode == 1
