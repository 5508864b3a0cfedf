"""Selections on request, and a pool's settings and items, over HTTP."""

import gzip
import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from streamdiv.schema.presets import PRESETS
from streamdiv.service.config.sources import DEFAULT_MODEL
from tests.live.support import accept, batch, fruit, pool_path, relevance, scattered, select, selected, upsert
from tests.sources.conftest import model  # noqa: F401 - a fixture
from tests.support.daemon import Daemon
from tests.support.needs import wait_for

TOKEN = {"Authorization": "Bearer open-sesame"}
ENDLESS = 10**10
HITS = [
    {"item": "golf", "relevance": 90, "vector": [1, 0], "facets": {"site": "a"}, "meta": {"title": "Golf"}},
    {"item": "golf again", "relevance": 89, "vector": [1, 0.001], "facets": {"site": "b"}},
    {"item": 7, "relevance": 20, "vector": [0, 1], "facets": {"site": "a"}},
]


@pytest.fixture(scope="module")
def grocer(daemon):
    accept(daemon, fruit("a/{grocer}"))
    return "a/{grocer}"


@pytest.mark.parametrize(
    ("fields", "items"),
    [
        (b"", ["apple", "leek"]),
        ({"exclude": ["apple", "no such", 5]}, ["pear", "leek"]),
        ({"after": ["apple"], "min_distance": 0.1}, ["leek"]),
        ({"where": {"group": "fruit"}}, ["apple", "pear"]),
        ({"where": {"colour": "red"}}, []),
        ({"boost": {"pear": 1}, "k": 1}, ["pear"]),
        ({"query": {"vector": [0, 1], "weight": 2}, "k": 1}, ["leek"]),
        ({"diversity": 0}, ["apple", "pear"]),
        ('{"k": 1}'.encode("utf-16"), ["apple"]),
        ({"exclude": ["apple", *range(9000)]}, ["pear", "leek"]),
    ],
)
def test_a_request_gets_its_own_selection_and_the_pool_keeps_its_own(daemon, grocer, fields, items):
    before = daemon.selection(grocer)
    answer = select(daemon, grocer, fields).json()
    assert (answer["items"], answer["pool"], answer["seq"]) == (items, grocer, before["seq"])
    assert answer["added"] == [item for item in items if item not in before["items"]]
    assert answer["bound"] >= answer["value"]
    assert daemon.selection(grocer) == before


def test_requests_reach_no_journal(daemon, grocer):
    def written():
        return daemon.metrics()["streamdiv_journal_written_bytes_total"]

    before = written()
    assert selected(daemon, grocer, gzip.compress(b'{"k":1}'), {"Content-Encoding": "gzip"}) == ["apple"]
    assert written() == before


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"exlude": []}, 'unknown field "exlude"; the nearest valid one is "exclude"'),
        ({"exclude": ["a", None]}, "exclude[1]: null is not"),
        ({"where": {"stock": True}}, 'where["stock"]: true is not'),
        (b'{"boost": {"a": NaN}}', 'boost["a"]: NaN is not a finite number'),
        ({"query": {}}, "query: give exactly one of vector and text"),
        ({"query": {"vector": [1, 2, 3]}}, "query.vector"),
        ({"query": {"text": "figs"}}, "query.text: this daemon has no --embedding-model"),
        ({"measure": "mx"}, 'unknown measure "mx"'),
        ({"stickiness": 1}, "stickiness: only a pool has this setting"),
        ({"k": 101}, "k: 101 is above the limit --max-select-k of 100"),
        ({"budget": 10**9}, "budget: 1,000,000,000 is above the limit --max-select-budget"),
        ({"after": list(range(10_001))}, "after: 10,001 items is above the limit --max-select-items"),
        ({"where": {"a": list(range(10_001))}}, "where: 10,001 values is above"),
        (b"[]", "[] is not a JSON object"),
        (b'{"k": 1', "not valid JSON"),
        (b'{"exclude": ["\xff"]}', "not valid UTF-8"),
        (b'{"coverage": [{"a": ' + b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_request_is_told_its_field(daemon, grocer, fields, words):
    answer = select(daemon, grocer, fields)
    assert answer.status == 400
    assert words in answer.json()["error"]


def test_an_unknown_pool_is_not_created(daemon):
    assert select(daemon, "unheard of", {}).status == 404
    assert [daemon.get(pool_path("unheard of", part)).status for part in ("settings", "items")] == [404, 404]
    assert daemon.selection("unheard of") is None


def test_a_request_is_answered_in_the_middle_of_an_endless_round(daemon):
    accept(daemon, batch("endless", *scattered(200)))
    events = [upsert("0", 100), {"type": "optimize", "budget": ENDLESS}]
    with ThreadPoolExecutor() as threads:
        posting = threads.submit(daemon.post, {"pool": "endless", "type": "batch", "events": events})
        try:
            wait_for(lambda: select(daemon, "endless", {}).json()["value"] > 100, "a request to see the round's change")
            assert daemon.get(pool_path("endless", "settings")).json()["k"] == 10
            assert not posting.done()
        finally:
            accept(daemon, {"pool": "endless", "type": "drop"})


def test_settings_are_spelt_out_and_items_come_in_pages(daemon):
    items = [
        upsert("old", 8, facets={"tags": ["a", 1]}, published=1000, meta={"title": "Ärger"}),
        upsert("shy", 9, hidden=True, group="misc"),
        upsert("new", -1, pinned=True),
    ]
    accept(daemon, batch("state", *items, preset="feed", diversity=0.1, ttl="2h") | {"time": 1600})
    settings = daemon.get(pool_path("state", "settings")).json()
    assert settings == settings | PRESETS["feed"] | {"preset": "feed", "diversity": 0.1, "ttl": 7200, "k": 10}

    def listed(query):
        return daemon.get(f"{pool_path('state', 'items')}?{query}").json()

    first, second = listed("limit=2"), listed("limit=2&offset=2")
    assert [(page["total"], page["next"]) for page in (first, second)] == [(3, 2), (3, None)]
    shy, old, new = first["items"] + second["items"]
    assert (shy["item"], shy["hidden"], shy["selected"], new["pinned"]) == ("shy", True, False, True)
    assert (old["relevance"], old["age"], old["facets"]) == (8, 600, {"tags": ["a", 1]})
    assert listed("search=%C3%A4RG") == {"items": [old], "total": 1, "next": None}
    assert listed(f"offset={2**63 - 1}") == {"items": [], "total": 3, "next": None}
    assert listed("limit=1001")["error"] == 'limit: "1001" is not valid. Expected `int` <= 1000'
    assert listed("offset=two")["error"].startswith('offset: "two" is not valid')
    assert '"search"' in listed("serch=a")["error"]


@pytest.mark.parametrize(
    ("fields", "items"),
    [
        ({}, ["golf", "7"]),
        ({"preset": None}, ["golf", "golf again"]),
        ({"caps": {"site": 1}, "min_distance": 0}, ["golf", "golf again"]),
        ({"exclude": ["golf"]}, ["golf again", "7"]),
        ({"query": {"vector": [0, 1], "weight": 5}, "k": 1}, ["7"]),
        ({"items": []}, []),
        (
            {"items": [{"item": "a", "relevance": 2, "distances": {"b": 0}}, {"item": "b", "relevance": 1}]}
            | {"unit": 1},
            ["a"],
        ),
    ],
)
def test_what_is_sent_is_reranked_with_the_preset_search(daemon, fields, items):
    pools = daemon.get("/v1/pools").json()
    assert selected(daemon, None, {"items": HITS, "k": 2} | fields) == items
    assert daemon.get("/v1/pools").json() == pools


@pytest.mark.parametrize(
    ("item", "words"),
    [
        ({"item": "7", "vector": [1, 1]}, 'items[3].item: "7" is given twice'),
        ({"item": "x", "vector": [1, 1, 1]}, 'vector: item "x" has a vector of length 3'),
        ({"item": "x", "score": 1}, 'items[3]: unknown field "score"; the nearest valid one is "relevance"'),
        ({"item": "x", "published": "today"}, 'items[3].published: "today" is not RFC 3339'),
        ({"item": "x", "vector": [1, 1], "text": "x"}, "items[3]: text and vector are both given"),
        ({"item": "x", "text": "x"}, "items[3].text: this daemon has no --embedding-model"),
    ],
)
def test_a_faulty_item_is_named(daemon, item, words):
    answer = select(daemon, None, {"items": [*HITS, item]})
    assert (answer.status, answer.json()["error"][: len(words)]) == (400, words)


def test_texts_stand_in_for_vectors(model, tmp_path):  # noqa: F811 - the fixture
    texts = ["A storm hits the coast", "A storm hits the coast!", "How to bake rye bread", "The cup final is tonight"]
    items = [{"item": at, "relevance": -at, "text": text} for at, text in enumerate(texts)]
    with Daemon(tmp_path, "--embedding-model", DEFAULT_MODEL) as daemon:
        assert sorted(selected(daemon, None, {"items": items})) == ["0", "2", "3"]
        accept(daemon, [{"pool": "p", "type": "upsert", **item, "relevance": 0} for item in items])
        assert selected(daemon, "p", {"query": {"text": "baking a loaf"}, "k": 1}) == ["2"]
        assert select(daemon, "p", {"query": {"text": " "}}).json()["error"].startswith("query.text: ")


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"selects": 3, "select-bytes": 1000, "select-budget": ENDLESS, "select-seconds": 0.1}
    flags = [word for name, value in limits.items() for word in (f"--max-{name}", value)]
    flags += ["--set", "half_life=6h", "--set", "budget=1e4"]
    with Daemon(tmp_path_factory.mktemp("strict"), *flags, env={"STREAMDIV_TOKEN": "open-sesame"}) as daemon:
        accept(daemon, batch("p", *scattered(200)), TOKEN)
        yield daemon


def test_the_page_is_told_the_daemons_defaults_however_they_were_written(strict):
    values = strict.get("/page/settings?pool=p").json()["presets"]["feed"]["values"]
    assert (values["half_life"], values["budget"], values["normalize"]) == (21_600, 10_000, "log")


def test_requests_need_no_token_where_only_writes_do_and_a_large_one_is_refused(strict):
    assert strict.post(relevance("p", "0", 1)).status == 401
    assert strict.request("POST", "/v1/pools/p/items", b"{}").status == 401
    assert len(selected(strict, "p", {})) == 10
    assert selected(strict, None, {"items": [], "preset": None}) == []
    assert select(strict, "p", {}, {"Host": "elsewhere.example"}).status == 403
    large = json.dumps({"exclude": ["x" * 1000]}).encode()
    for body, headers in ((large, {}), (gzip.compress(large), {"Content-Encoding": "gzip"})):
        answer = select(strict, "p", body, headers)
        assert (answer.status, "--max-select-bytes" in answer.json()["error"]) == (413, True)


def test_a_flood_of_endless_requests_is_cut_short_and_refused_while_changes_go_on(strict):
    before, statuses, enough = strict.metrics(), [], Event()

    def flood():
        while not enough.wait(0.02):
            answer = select(strict, "p", {"budget": ENDLESS})
            statuses.append(answer.status)
            assert len(answer.json()["items"]) == 10 if answer.status == 200 else answer.headers["Retry-After"]

    with ThreadPoolExecutor(4) as threads:
        floods = [threads.submit(flood) for _ in range(4)]
        try:
            wait_for(lambda: {200, 503} <= set(statuses), "an answer and a refusal")
            for value in range(5):
                accept(strict, relevance("p", "1", 50 + value), TOKEN)
            assert strict.selection("p")["items"][0] == "1"
        finally:
            enough.set()
    assert [each.result() for each in floods] == [None] * 4
    counts, after = Counter(statuses), strict.metrics()
    assert set(counts) == {200, 503}
    for series, count in {
        'requests_total{outcome="answered"}': counts[200],
        'requests_total{outcome="failed"}': counts[503],
        "halted_requests_total": counts[200],
        "request_duration_seconds_count": counts[200],
        "requests_in_flight": 0,
    }.items():
        assert after[f"streamdiv_{series}"] - before[f"streamdiv_{series}"] == count, series
