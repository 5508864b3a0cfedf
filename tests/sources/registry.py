"""A stand-in for a schema registry on loopback, written from the API reference of Confluent's. It is not a real one.

It takes registrations from confluent-kafka's serializers, and answers the look-ups that a reader makes.
"""

import json
import re
import ssl
import threading
import uuid
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient


class Registry:
    def __init__(self, login=None, certificate=None):
        self.login = login
        # While it is set, every request gets this status and body.
        self.failure = None
        self.serializes = True
        self.requests = []
        self._schemas, self._subjects = [], {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def client(self, settings=None):
        return SchemaRegistryClient({"url": self.url} | (settings or {}))

    def answer(self, method, path, query, body):
        if found := re.fullmatch(r"/subjects/([^/]+)(/versions)?", path) if method == "POST" else None:
            return self._register(unquote(found[1]), body, create=bool(found[2]))
        if found := re.fullmatch(r"/schemas/(id|guid)s/([^/]+)", path):
            for schema in self._schemas:
                if str(schema[found[1]]) == found[2]:
                    return 200, self._shown(schema, query)
            return 404, {"error_code": 40403, "message": f"Schema {found[2]} not found"}
        if found := re.fullmatch(r"/subjects/([^/]+)/versions/(\d+)", path):
            subject, version = unquote(found[1]), int(found[2])
            return 200, self._shown(self._subjects[subject][version - 1], query) | {
                "subject": subject,
                "version": version,
            }
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _register(self, subject, body, create):
        content = {"schema": body["schema"], "references": body.get("references") or []}
        # The type is left out for Avro.
        content |= {} if body.get("schemaType", "AVRO") == "AVRO" else {"schemaType": body["schemaType"]}
        schema = next((each for each in self._schemas if content.items() <= each.items()), None)
        versions = self._subjects.setdefault(subject, [])
        if schema not in versions and not create:
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if schema is None:
            self._schemas.append(schema := content | {"id": len(self._schemas) + 1, "guid": str(uuid.uuid4())})
        if schema not in versions:
            versions.append(schema)
        return 200, schema | {"subject": subject, "version": versions.index(schema) + 1}

    def _shown(self, schema, query):
        if schema.get("schemaType") == "PROTOBUF" and not (self.serializes and query.get("format") == ["serialized"]):
            return schema | {"schema": 'syntax = "proto3";'}
        return schema


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url = self.server.registry, urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        registry.requests.append(f"{self.command} {url.path}")
        if registry.login and self.headers["Authorization"] != f"Basic {b64encode(registry.login.encode()).decode()}":
            status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            status, answer = registry.failure or registry.answer(self.command, url.path, parse_qs(url.query), body)
        data = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
