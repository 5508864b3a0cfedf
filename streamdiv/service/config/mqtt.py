"""How to reach the MQTT broker."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from streamdiv.schema.errors import show
from streamdiv.service.config.secret import Secret

# The options of any command that connects.
MQTT_CONNECTION = ("mqtt", "mqtt_ca", "mqtt_certificate", "mqtt_key", "mqtt_username", "mqtt_password_file")

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Endpoint(NamedTuple):
    host: str
    port: int
    tls: bool


class MqttOptions(msgspec.Struct, frozen=True, kw_only=True):
    address: Annotated[str | None, Meta(description="An MQTT 5 broker: mqtt://HOST[:PORT], or mqtts:// for TLS.")] = (
        None
    )
    ca: Annotated[Path | None, Meta(description="PEM file of the broker's authorities, in place of the system's.")] = (
        None
    )
    certificate: Annotated[Path | None, Meta(description="PEM file of the certificate to show the broker.")] = None
    key: Annotated[Path | None, Meta(description="PEM file of that certificate's key, if it is apart.")] = None
    username: Annotated[str | None, Meta(description="The MQTT user.")] = None
    password: Annotated[Secret | None, Meta(description="The MQTT password.")] = None
    changes: Annotated[bool, Meta(description="Read changes from MQTT. If not, only publish selections.")] = True

    def __post_init__(self) -> None:
        if self.address is None:
            return
        if not self.endpoint.tls and (self.ca or self.certificate):
            raise ValueError("--mqtt-ca and --mqtt-certificate are for TLS: start --mqtt with mqtts://")
        if self.key and not self.certificate:
            raise ValueError("--mqtt-key is given without --mqtt-certificate")
        if self.password and not self.username:
            raise ValueError("an MQTT password is given without --mqtt-username")

    @property
    def endpoint(self) -> Endpoint:
        address = self.address or ""
        if "@" in address:
            raise ValueError(
                "--mqtt holds a login: give --mqtt-username, and STREAMDIV_MQTT_PASSWORD or --mqtt-password-file"
            )
        with suppress(ValueError):
            url = urlsplit(address if "://" in address else f"mqtt://{address}")
            bare = url.path in ("", "/") and not (url.query or url.fragment or " " in address)
            if url.scheme in _PORTS and url.hostname and url.hostname.encode("idna") and url.port != 0 and bare:
                return Endpoint(url.hostname, url.port or _PORTS[url.scheme], url.scheme == "mqtts")
        raise ValueError(f"--mqtt: {show(address)} is not mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
