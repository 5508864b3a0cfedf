"""TLS for connections to brokers and to the schema registry."""

import ssl
from pathlib import Path

from streamdiv.schema.errors import StreamdivError


def tls_context(flag: str, ca: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    """Checks the broker's certificate and name. `flag` starts the options that errors name, such as --mqtt."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise StreamdivError(f"{flag}-ca: no certificates can be read from {ca}: {error}") from None
    if certificate:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            files = f"{certificate} and {key}" if key else certificate
            raise StreamdivError(
                f"{flag}-certificate: no certificate with an unencrypted key can be read from {files}: {error}"
            ) from None
    return context
