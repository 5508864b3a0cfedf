"""Whether the live page stays smooth, and what watchers cost the daemon.

An embedded daemon holds the 9,724 films of `movie-ratings` (MovieLens, by GroupLens), and is sent their ratings, 50 a
request, as fast as it takes them. Each row runs for the same time. The page is open in headless Chromium with no GPU,
on the same machine, where it records the time between frames, and the CPU time of its main thread and of its whole
renderer. A stuck stream is a client of the event stream that reads nothing; it costs a write a round until its socket
is full.
"""

import tempfile
import time
from contextlib import ExitStack
from itertools import cycle, islice

import numpy as np

from tests.bench.report import FULL, table
from tests.live.support import accept, movie_ratings, stream
from tests.support.browser import open_page
from tests.support.daemon import Daemon

SECONDS = 60 if FULL else 12
STUCK = 100
RECORD_FRAMES = """() => {
    window.frameTimes = [];
    const note = (time) => { frameTimes.push(time); requestAnimationFrame(note); };
    requestAnimationFrame(note);
}"""


def pour(daemon, ratings):
    """Changes a second, and the daemon's CPU seconds for each."""
    cpu, started, sent = daemon.metrics()["process_cpu_seconds_total"], time.monotonic(), 0
    while (seconds := time.monotonic() - started) < SECONDS:
        accept(daemon, list(islice(ratings, 50)))
        sent += 50
    return sent / seconds, (daemon.metrics()["process_cpu_seconds_total"] - cpu) / sent


def browser_times(session):
    metrics = {each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]}
    return np.array([metrics["TaskDuration"], metrics["ProcessTime"], time.monotonic()])


def pour_watched(daemon, ratings):
    """The same with the page open, and the page's own figures."""
    with open_page(viewport={"width": 1280, "height": 900}) as (page, errors):
        page.goto(f"{daemon.url}/#pool=movies")
        page.locator("#markers g").first.wait_for()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.evaluate(RECORD_FRAMES)
        before = browser_times(session)
        poured = pour(daemon, ratings)
        gaps = np.diff(page.evaluate("frameTimes"))
        main_thread, renderer, seconds = browser_times(session) - before
        assert not errors, errors
    frames = [f"{gap:.0f} ms" for gap in np.percentile(gaps, [50, 99, 100])]
    return poured, [*frames, f"{main_thread / seconds:.1%}", f"{1000 * renderer / len(gaps):.1f} ms"]


def main():
    films, moves = movie_ratings()
    ratings, runs = cycle(moves), {}
    with tempfile.TemporaryDirectory() as folder, Daemon(folder) as daemon:
        accept(daemon, films + moves)
        runs["nobody"] = pour(daemon, ratings)
        runs["the page"], smoothness = pour_watched(daemon, ratings)
        with ExitStack() as clients:
            for _ in range(STUCK):
                clients.enter_context(stream(daemon, "movies"))
            runs[f"{STUCK} stuck streams"] = pour(daemon, ratings)
    table(["median frame", "p99 frame", "longest frame", "main thread busy", "renderer's CPU a frame"], [smoothness])
    table(
        ["watching", "changes a second", "daemon's CPU a change, against nobody"],
        ([name, f"{rate:,.0f}", f"{cpu / runs['nobody'][1]:.2f}x"] for name, (rate, cpu) in runs.items()),
    )


if __name__ == "__main__":
    main()
