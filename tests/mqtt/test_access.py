"""Addresses, TLS and logins, in the daemon and in `send`."""

import json

import pytest

from streamdiv.service.config.mqtt import MqttOptions
from tests.mqtt.support import counting, upsert, wait_changes, wait_retained
from tests.support import needs
from tests.support.daemon import Daemon, as_lines, run_streamdiv
from tests.support.mosquitto import PASSWORD, USER, Mosquitto


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("secure"), secure=True) as broker:
        yield broker


def send(changes, *arguments, env=None):
    return run_streamdiv("send", "-", *arguments, input=as_lines(changes), env=env)


def one_line(done):
    assert done.returncode == 1
    (line,) = done.stderr.decode().splitlines()
    return line


@pytest.mark.parametrize(
    ("address", "endpoint"),
    [
        ("mqtt://broker", ("broker", 1883, False)),
        ("MQTTS://broker/", ("broker", 8883, True)),
        ("broker:1884", ("broker", 1884, False)),
        ("mqtt://[::1]:1884", ("::1", 1884, False)),
    ],
)
def test_addresses(address, endpoint):
    assert MqttOptions(address=address).endpoint == endpoint


@pytest.mark.parametrize(
    "address", ["", "http://b", "mqtt://", "b:0", "b:99999", "b:x", "b/topic", "a b", "a..b", "[:"]
)
def test_a_wrong_address_is_named(address):
    with pytest.raises(ValueError, match="is not mqtt://HOST"):
        MqttOptions(address=address)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mqtt://user:hunter2@127.0.0.1"], "--mqtt holds a login"),
        (["mqtt://127.0.0.1", "--mqtt-ca", "ca.pem"], "start --mqtt with mqtts://"),
        (["mqtts://127.0.0.1", "--mqtt-key", "key.pem"], "without --mqtt-certificate"),
        (["mqtts://127.0.0.1", "--mqtt-ca", "missing.pem"], "no certificates can be read from missing.pem"),
    ],
)
def test_a_mistake_in_the_options_is_one_line(tmp_path, arguments, message):
    arguments = [f"{arguments[0]}:{needs.free_port()}", *arguments[1:]]
    line = one_line(run_streamdiv("serve", "--listen", "127.0.0.1:0", "--state-dir", tmp_path, "--mqtt", *arguments))
    assert message in line
    assert "hunter2" not in line


@pytest.mark.parametrize("login", ["password", "certificate"])
def test_tls_with_a_login(tmp_path, secure, login):
    arguments, env = ["--name", login, "--mqtt-ca", secure.certificate], {}
    if login == "password":
        arguments += ["--mqtt", secure.password_url, "--mqtt-username", USER]
        env["STREAMDIV_MQTT_PASSWORD"] = PASSWORD
    else:
        arguments += ["--mqtt", secure.certificate_url, "--mqtt-certificate", secure.certificate]
        arguments += ["--mqtt-key", secure.key]
    with Daemon(tmp_path, *arguments, "--log-level", "debug", env=env) as daemon:
        done = send([change | {"pool": "a/#"} for change in counting(2500, ids=False)], *arguments, env=env)
        assert done.returncode == 0, done.stderr
        selection = wait_changes(daemon, "a/#", 2500)
        assert selection["quality"] == 2499
        wait_retained(secure, {f"{login}/selections/a%2F%23": selection}, f"{login}/#")
        assert PASSWORD not in daemon.log.read_text() + daemon.get("/metrics").body.decode()


def test_a_refused_login_is_logged_without_the_password_and_http_goes_on(tmp_path, secure):
    arguments = ["--mqtt", secure.password_url, "--mqtt-ca", secure.certificate, "--mqtt-username", USER]
    with Daemon(tmp_path, *arguments, env={"STREAMDIV_MQTT_PASSWORD": "hunter2"}) as daemon:
        assert "the login is refused" in daemon.wait_for_log("waiting for MQTT")["reason"]
        assert daemon.post(upsert("a")).json()["accepted"] == 1
        assert "hunter2" not in daemon.log.read_text() + json.dumps(daemon.get("/readyz").json())
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log.read_text()


def test_send_says_why_it_cannot(secure):
    def reason(*arguments):
        return one_line(send(upsert("a"), "--mqtt", *arguments))

    trust = ["--mqtt-ca", secure.certificate]
    assert "--mqtt-ca names the authorities" in reason(secure.password_url)
    assert "mismatch" in reason(secure.password_url.replace("127.0.0.1", "localhost"), *trust)
    assert "does it want a client certificate?" in reason(secure.certificate_url, *trust)
    assert "does it want mqtts://?" in reason(secure.password_url.replace("mqtts", "mqtt"))
    assert "refused" in reason(f"127.0.0.1:{needs.free_port()}")
    assert "no daemon has subscribed to nobody/changes/#" in reason(secure.url, "--name", "nobody")


def test_send_names_the_changes_that_the_broker_refuses_and_sends_the_rest(tmp_path):
    acl = "topic readwrite streamdiv/#\ntopic deny streamdiv/changes/closed\n"
    with Mosquitto(tmp_path, ["max_packet_size 1000"], acl=acl) as broker:
        messages = broker.subscribe("streamdiv/changes/#")
        changes = [upsert("a", pool="closed"), upsert("b", meta={"x": "y" * 1000}), upsert("c")]
        # The flag wins over a variable that is set for the daemon's sake.
        env = {"STREAMDIV_KAFKA": f"127.0.0.1:{needs.free_port()}"}
        first, second, summary = send(changes, "--mqtt", broker.url, env=env).stderr.decode().splitlines()
        assert "line 1: rejected: MQTT: Not authorized" in first
        assert "line 2: rejected" in second
        assert "at most 1,000" in second
        assert "1 sent, 2 rejected" in summary
        assert [message.topic for message in needs.wait_for(messages.copy, "the rest")] == ["streamdiv/changes/default"]
