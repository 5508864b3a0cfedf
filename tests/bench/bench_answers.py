"""Whether the presets give the answers that people want. No figure here depends on the machine.

`search` is scored by ../shared/tools/judge_search.py on AMBIENT (Carpineto and Romano 2008): 22 ambiguous queries
with 100 web results each, and people's judgments of which subtopic each result is about. Each query is tried with
three scales of score. Each of pyversity's strategies gets scores rescaled to 0..1, and is shown at the best of
eleven values of its `diversity`, chosen on these same judgments.

`feed` runs the month of ../shared/data/newsroom: 384 Reddit headlines (reddit-top-2.5-million, by umbrae) and 77,327
simulated clicks, with k = 10, a half-life of 6 hours, 48 hours of life and a round every ten minutes, counted from
the third day. Twins have a cosine above 0.8 under all-MiniLM-L6-v2. A page's clicks are its articles' decayed
clicks; its next clicks are those that they get in the ten minutes that it is up. Both are given as a share of the
plain top 10's, which is by decayed clicks among the articles under 48 hours old.

`spread` picks 200 of 1,000 shops, drawn around twelve centres in a city, in ten seeded instances.

--full repeats the first two with the vectors of intfloat/e5-small-v2, and moves each value of each preset both ways.
"""

import gzip
import importlib.util
import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyversity
from scipy.signal import lfilter

import streamdiv
from streamdiv.schema.presets import PRESETS
from tests.bench import e5
from tests.bench.report import FULL, table
from tests.support.needs import SHARED
from tests.support.shops import gaps, shops

AMBIENT, NEWSROOM = SHARED / "data/ambient", SHARED / "data/newsroom"
HOUR, ROUND = 3600, 600
HALF_LIFE, LIFE = 6 * HOUR, 48 * HOUR
JUNE, DAYS = 1370044800, 30
FEED = {"preset": "feed", "max_age": LIFE}

_spec = importlib.util.spec_from_file_location("judge_search", SHARED / "tools/judge_search.py")
judging = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(judging)


def judged(rerank, folder):
    found = judging.judge(rerank, folder)
    return found["alpha-nDCG@10"], found["subtopic recall@10"], f"{found['best hit first']:.0%}"


def ours(**settings):
    return lambda scores, vectors: streamdiv.select(scores, vectors, k=10, **settings).items


def theirs(strategy, diversity):
    def rerank(scores, vectors):
        return pyversity.diversify(vectors, (scores - scores.min()) / np.ptp(scores), 10, strategy, diversity).indices

    return rerank


def search_rows(folder):
    yield "the plain top 10", *judged(lambda scores, _: np.argsort(-scores, kind="stable")[:10], folder)
    for strategy in pyversity.Strategy:
        figures, diversity = max((judged(theirs(strategy, tenths / 10), folder), tenths / 10) for tenths in range(11))
        yield f"pyversity `{strategy.value}`, diversity {diversity}", *figures
    yield "the defaults", *judged(ours(), folder)
    yield "`search`", *judged(ours(preset="search"), folder)


def ambient_by_e5(folder):
    shutil.copytree(AMBIENT, folder, ignore=shutil.ignore_patterns("*.npz"), dirs_exist_ok=True)
    folder.chmod(0o700)
    results = e5.embed(["passage: " + " ".join(row[2:]) for row in judging.rows(AMBIENT / "results.txt")])
    topics = e5.embed([f"query: {row[1]}" for row in judging.rows(AMBIENT / "topics.txt")])
    np.savez(folder / "vectors.npz", results=results, topics=topics)
    return folder


class Newsroom:
    def __init__(self):
        records = [json.loads(line) for line in (NEWSROOM / "articles.jsonl").read_text().splitlines()]
        row = {record["after"]["id"]: number for number, record in enumerate(records)}
        self.titles = [record["after"]["title"] for record in records]
        self.published = np.array([record["ts_ms"] / 1000 for record in records])
        with gzip.open(SHARED / "data/streams/front-page.jsonl.gz", "rt") as lines:
            events = [event for change in map(json.loads, lines) for event in change.get("events", [change])]
        posts = {event["item"]: event["vector"] for event in events if "vector" in event}
        self.vectors = np.array([posts[item] for item in row])
        self.vectors /= np.linalg.norm(self.vectors, axis=1, keepdims=True)
        with gzip.open(NEWSROOM / "clicks.jsonl.gz", "rt") as lines:
            times, rows = np.array(
                [(click["ts"] / 1000, row[click["article_id"]]) for click in map(json.loads, lines)]
            ).T
        # By round and article: the clicks since the round before, their worth at this round, and that of all so far.
        self.times = JUNE + ROUND * np.arange(DAYS * 24 * HOUR // ROUND + 1)
        rounds = np.searchsorted(self.times, times)
        inside = rounds < len(self.times)
        at = rounds[inside], rows[inside].astype(int)
        self.clicks, self.worth = np.zeros((2, len(self.times), len(row)))
        np.add.at(self.clicks, at, 1)
        np.add.at(self.worth, at, 0.5 ** ((self.times[at[0]] - times[inside]) / HALF_LIFE))
        self.decayed = lfilter([1], [1, -(0.5 ** (ROUND / HALF_LIFE))], self.worth, axis=0)
        self.plain = self.figures(self.top_pages())

    def top_pages(self):
        for time, relevance in zip(self.times, self.decayed, strict=True):
            live = np.flatnonzero((self.published <= time) & (time < self.published + LIFE))
            yield live[np.argsort(-relevance[live], kind="stable")[:10]].tolist()

    def pages(self, vectors, **settings):
        """Each round gets one delta for each article, worth as much as its clicks of the last ten minutes."""
        pool = streamdiv.Pool(k=10, half_life=HALF_LIFE, **settings)
        for time, worth in zip(self.times.tolist(), self.worth, strict=True):
            events = [
                {"type": "upsert", "item": row, "vector": vectors[row], "published": self.published[row]}
                for row in np.flatnonzero((time - ROUND < self.published) & (self.published <= time)).tolist()
            ]
            events += [{"type": "relevance", "item": row, "delta": worth[row]} for row in worth.nonzero()[0].tolist()]
            pool.apply(
                {"type": "batch", "time": time, "events": events} if events else {"type": "optimize", "time": time}
            )
            yield list(map(int, pool.optimize().items))

    def figures(self, pages):
        """Rounds with twins, with an article past its age and that only reorder; entries; clicks; and next clicks."""
        pages, total = list(pages), np.zeros(6)
        for number in range(LIFE // ROUND, len(pages) - 1):
            page, before = pages[number], pages[number - 1]
            total += [
                np.triu(self.vectors[page] @ self.vectors[page].T, 1).max(initial=0) > 0.8,
                (self.times[number] - self.published[page] >= LIFE).any(),
                page != before and set(page) == set(before),
                len(set(page) - set(before)),
                self.decayed[number, page].sum(),
                self.clicks[number + 1, page].sum(),
            ]
        return total

    def cells(self, figures):
        return *(f"{count:,.0f}" for count in figures[:4]), *(f"{share:.3f}" for share in figures[4:] / self.plain[4:])

    def run(self, vectors, **settings):
        return self.cells(self.figures(self.pages(vectors, **settings)))

    def rows(self, vectors):
        yield "the plain top 10", *self.cells(self.plain)
        yield "the defaults, with `ttl`", *self.run(vectors, ttl=LIFE)
        yield "`normalize`, `min_gain` 0.01 and `ttl`", *self.run(vectors, ttl=LIFE, normalize=True, min_gain=0.01)
        yield "`feed`, with `max_age`", *self.run(vectors, **FEED)


def spread_cells(choose):
    """Means over the instances of the least and the median gap to the nearest chosen shop, and of the mean rating."""
    found = []
    for ratings, places in map(shops, range(10)):
        nearest = gaps(places[chosen := choose(ratings, places)])
        found.append((nearest.min(), np.median(nearest), ratings[chosen].mean()))
    least, median, rating = np.mean(found, axis=0)
    return f"{least:.2f} km", f"{median:.2f} km", f"{rating:.2f}"


def far_apart(**settings):
    return lambda ratings, places: streamdiv.select(ratings, places, k=200, metric="haversine", **settings).items


def spread_rows():
    yield "a random choice", *spread_cells(lambda ratings, places: np.arange(200))
    yield "the defaults, with `haversine`", *spread_cells(far_apart())
    yield "`spread`, with `haversine`", *spread_cells(far_apart(preset="spread"))


def neighbours(preset, *names):
    """The preset with one value at two thirds, and at one and a half times, of what it is."""
    for name in names:
        for factor in (2 / 3, 3 / 2):
            if name == "weight":
                (term,) = PRESETS[preset]["coverage"]
                value = round(factor * term[name], 3)
                yield f"{name} {value}", {"preset": preset, "coverage": [term | {name: value}]}
            else:
                value = round(factor * PRESETS[preset][name], 3)
                yield f"{name} {value}", {"preset": preset, name: value}


def main():
    warnings.simplefilter("ignore", UserWarning)
    newsroom = Newsroom()
    searching = ["alpha-nDCG@10", "subtopic recall", "best hit first"]
    feeding = ["with twins", "with an article over 48 h", "only reordered", "entries", "clicks", "next clicks"]
    with tempfile.TemporaryDirectory() as temporary:
        models = {"all-MiniLM-L6-v2": (AMBIENT, newsroom.vectors)}
        if FULL:
            titles = e5.embed([f"query: {title}" for title in newsroom.titles])
            models["e5-small-v2"] = ambient_by_e5(Path(temporary)), titles
        for model, (folder, vectors) in models.items():
            table([model, *searching], search_rows(folder))
            table([model, *feeding], newsroom.rows(vectors))
            if FULL:
                moved = neighbours("search", "diversity", "min_distance", "weight")
                table(["`search` with", *searching], ([name, *judged(ours(**each), folder)] for name, each in moved))
                moved = neighbours("feed", "diversity", "min_distance", "stickiness")
                table(
                    ["`feed` with", *feeding], ([name, *newsroom.run(vectors, **FEED | each)] for name, each in moved)
                )
    table(["200 of 1,000 shops", "least gap", "median gap", "mean rating"], spread_rows())


if __name__ == "__main__":
    main()
