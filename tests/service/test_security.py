"""Who may read and write. Nothing here listens beyond loopback: the rules for other addresses are put to the guard."""

import pytest
from aiohttp.test_utils import make_mocked_request

from streamdiv.service.config.options import HttpOptions
from streamdiv.service.config.secret import Secret
from streamdiv.service.web.guard import Guard
from streamdiv.service.web.replies import Refusal
from tests.service.support import upserts
from tests.support.daemon import Daemon

TOKEN = "correct-horse-battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
OPEN = {"listen": "0.0.0.0:8750"}
LOCKED = {**OPEN, "token": Secret(TOKEN)}


@pytest.mark.parametrize(
    ("options", "route", "headers", "status"),
    [
        ({}, "POST /v1/changes", {}, 200),
        ({}, "POST /v1/changes", {"Origin": "http://127.0.0.1:8750", "Sec-Fetch-Site": "same-origin"}, 200),
        ({}, "POST /v1/changes", {"Origin": "https://other.example"}, 403),
        ({}, "POST /v1/changes", {"Origin": "http://127.0.0.1:3000"}, 403),
        ({}, "POST /v1/changes", {"Origin": "null"}, 403),
        ({}, "POST /v1/changes", {"Sec-Fetch-Site": "cross-site"}, 403),
        ({}, "POST /v1/changes", {"Host": "other.example:8750", "Origin": "http://other.example:8750"}, 403),
        ({}, "GET /v1/pools", {"Host": "other.example:8750"}, 403),
        ({}, "GET /v1/pools", {"Host": "127.0.0.1.other.example"}, 403),
        ({}, "GET /v1/pools", {"Host": "[bad"}, 403),
        ({}, "GET /v1/pools", {"Host": "LOCALHOST:9"}, 200),
        ({"listen": "[::1]:8750"}, "POST /v1/changes", {"Host": "[::1]:8750"}, 200),
        ({"allow_host": ["Proxy.example"]}, "GET /v1/pools", {"Host": "proxy.example:443"}, 200),
        ({"advertise": "http://worker.example:1"}, "GET /v1/pools", {"Host": "worker.example:1"}, 200),
        ({"token": Secret(TOKEN)}, "POST /v1/changes", {}, 401),
        (OPEN, "GET /v1/pools", {"Host": "worker.example"}, 200),
        (OPEN, "POST /v1/changes", {}, 403),
        (OPEN, "POST /v1/changes", {"Authorization": "Bearer "}, 403),
        ({"listen": "worker.example:8750"}, "POST /v1/changes", {}, 403),
        (LOCKED, "GET /metrics", {}, 200),
        (LOCKED, "POST /v1/changes", {}, 401),
        (LOCKED, "POST /v1/changes", {"Authorization": "Bearer wrong-é"}, 401),
        (LOCKED, "POST /v1/changes", {"Authorization": f"Basic {TOKEN}"}, 401),
        (LOCKED, "POST /v1/changes", BEARER, 200),
        ({**LOCKED, "private": True}, "GET /metrics", {}, 401),
        ({**LOCKED, "private": True}, "GET /v1/pools", {}, 401),
        ({**LOCKED, "private": True}, "GET /v1/pools", BEARER, 200),
        ({**LOCKED, "private": True}, "GET /readyz", {}, 200),
        ({**LOCKED, "private": True}, "GET /", {}, 200),
    ],
)
def test_the_guard(options, route, headers, status):
    request = make_mocked_request(*route.split(), headers={"Host": "127.0.0.1:8750", **headers})
    try:
        Guard(HttpOptions(**options)).check(request)
    except Refusal as refusal:
        assert refusal.status == status
    else:
        assert status == 200


def test_a_page_from_another_origin_cannot_post_to_a_loopback_daemon(tmp_path):
    with Daemon(tmp_path) as daemon:
        page = {"Origin": "https://other.example", "Content-Type": "text/plain"}
        assert daemon.post(upserts("p", 1), page).status == 403
        preflight = daemon.request("OPTIONS", "/v1/changes", headers=page)
        assert not [name for name in preflight.headers if name.lower().startswith("access-control")]
        assert daemon.get("/v1/pools").json() == {"pools": []}


def test_the_token_guards_a_real_daemon_and_reaches_no_log_metric_or_file(tmp_path):
    with Daemon(tmp_path, "--private", "--log-level", "debug", env={"STREAMDIV_TOKEN": TOKEN}) as daemon:
        refused = daemon.post(upserts("p", 1))
        assert (refused.status, refused.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert daemon.post(upserts("p", 1), BEARER).status == 200
        assert (daemon.get("/v1/pools/p").status, daemon.get("/v1/pools/p", BEARER).status) == (401, 200)
        # A token pasted with a stray control character makes the HTTP parser quote the line.
        assert daemon.get("/v1/pools", {"Authorization": f"Bearer {TOKEN}\x01"}).status in (400, 401)
        written = daemon.get("/metrics", BEARER).body
        assert daemon.stop() == 0
    written += b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"streamdiv_objective_value" in written
    assert TOKEN.encode() not in written
