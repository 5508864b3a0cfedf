"""How to reach Kafka, and how to use it."""

import re
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from streamdiv.schema.errors import show
from streamdiv.service.config.secret import Secret

# The options of any command that connects.
KAFKA_CONNECTION = (
    "kafka",
    *(f"kafka_{name}" for name in ("tls", "ca", "certificate", "key", "sasl", "username", "password_file")),
    *(f"kafka_{name}" for name in ("token_file", "token_function", "timeout_seconds")),
)

_BROKER = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})")


class KafkaOptions(msgspec.Struct, frozen=True, kw_only=True):
    address: Annotated[str | None, Meta(description="Kafka brokers, as HOST:PORT[,HOST:PORT].")] = None

    tls: Annotated[bool, Meta(description="Connect with TLS. Giving a CA or a certificate implies it.")] = False
    ca: Annotated[Path | None, Meta(description="PEM file of authorities to trust in place of the system's.")] = None
    certificate: Annotated[Path | None, Meta(description="PEM file of the client's certificate.")] = None
    key: Annotated[Path | None, Meta(description="PEM file of its key, unless the certificate's holds it.")] = None
    sasl: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None,
        Meta(description="Log in with this SASL mechanism."),
    ] = None
    username: Annotated[str | None, Meta(description="The SASL user.")] = None
    password: Annotated[Secret | None, Meta(description="The SASL password.")] = None
    token_file: Annotated[Path | None, Meta(description="File with the OAUTHBEARER token, read at each login.")] = None
    token_function: Annotated[str | None, Meta(description="MODULE:FUNCTION that returns that token.")] = None
    timeout_seconds: Annotated[
        float, Meta(ge=1, le=600, description="A transaction or a read that gets nowhere for this long is given up.")
    ] = 30

    changes_topic: Annotated[str | None, Meta(description="In place of NAME.changes.")] = None
    selections_topic: Annotated[str | None, Meta(description="In place of NAME.selections.")] = None
    rejected_topic: Annotated[str | None, Meta(description="In place of NAME.rejected.")] = None
    journal_topic: Annotated[str | None, Meta(description="In place of NAME.journal.")] = None
    routed_topic: Annotated[str | None, Meta(description="In place of NAME.routed.")] = None
    partitions: Annotated[
        int, Meta(ge=0, le=1000, description="Partitions of new topics; 0 is as many as the changes topic has, or 4.")
    ] = 0
    replicas: Annotated[int, Meta(ge=0, le=100, description="Copies of new topics; 0 is one a broker, up to 3.")] = 0

    session_seconds: Annotated[
        float, Meta(ge=1, le=600, description="A worker that is silent for this long loses its partitions.")
    ] = 10
    skip_aged_out: Annotated[
        bool, Meta(description="Go on, with a warning, when Kafka has deleted changes that were never applied.")
    ] = False

    def __post_init__(self) -> None:
        for broker in self.brokers:
            if not (match := _BROKER.fullmatch(broker)) or not 0 < int(match[2]) < 2**16:
                raise ValueError(f"--kafka: {show(broker.rpartition('@')[2])} is not HOST:PORT")
        if self.sasl == "OAUTHBEARER":
            if bool(self.token_file) == bool(self.token_function):
                raise ValueError("--kafka-sasl OAUTHBEARER needs either --kafka-token-file or --kafka-token-function")
        elif self.token_file or self.token_function:
            raise ValueError("a Kafka token is given without --kafka-sasl OAUTHBEARER")
        elif self.sasl and not (self.username and self.password):
            raise ValueError(
                "--kafka-sasl needs --kafka-username, and STREAMDIV_KAFKA_PASSWORD or --kafka-password-file"
            )
        if not self.sasl and (self.username or self.password):
            raise ValueError("a Kafka username or password is given without --kafka-sasl")
        if self.key and not self.certificate:
            raise ValueError("--kafka-key is given without --kafka-certificate")

    @property
    def brokers(self) -> list[str]:
        return [] if self.address is None else [broker.strip() for broker in self.address.split(",")]
