import csv
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean

import numba
import numpy as np
import pytest
from scipy import stats

from streamdiv.lab.compare.clock import SearchClock
from streamdiv.lab.compare.results import Difference, holm, paired_test
from streamdiv.lab.compare.trace import MOST_POINTS, Trace
from streamdiv.lab.report.svg import Axis
from streamdiv.lab.workloads import Shape, simulate
from tests.support import needs
from tests.support.browser import open_page

LOG = list(simulate(changes=8, shape=Shape(items=60), settings={"k": 6}))
PAGE_FIGURES = ["kept", "top_first", "closest", "distance", "twins", "entries", "returns", "reorders"]
# Two twins lead, and `c` comes and goes.
STORIES = [
    {"type": "batch", "time": 0, "events": [{"type": "configure", "k": 2, "metric": "euclidean"}]},
    *(
        {"type": "upsert", "time": 1, "item": item, "relevance": score, "vector": [x], "meta": {"title": title}}
        for item, score, x, title in [("a", 40, 0, "Cup <b>won"), ("b", 30, 0, "Cup won again"), ("c", 10, 5, "Comet")]
    ),
    *(
        {"type": "relevance", "time": 60 * minute, "item": item, "value": score}
        for minute, (item, score) in enumerate([("c", 35), ("c", 45), ("c", 10)], 1)
    ),
]


def plots(page):
    return page.locator("figure h3").all_inner_texts()


def runs(path="compare.csv"):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def browser():
    with open_page(viewport={"width": 1200, "height": 900}) as (page, errors):
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        yield page, errors, requests


@pytest.fixture
def report(browser):
    """Open compare.html, and check what holds for every report."""

    def report():
        page, errors, requests = browser
        requests.clear()
        page.goto(url := Path("compare.html").resolve().as_uri())
        assert (errors, requests) == ([], [url])
        spilling = """[...document.querySelectorAll('.plot text, .plot polyline')].filter(part => {
            const inner = part.getBoundingClientRect(), outer = part.closest('svg').getBoundingClientRect();
            return inner.left < outer.left - 1 || inner.right > outer.right + 1
                || inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1
        }).map(part => part.outerHTML)"""
        assert page.evaluate(spilling) == []
        return page

    return report


def test_each_run_s_figures_are_those_of_its_replay(cli, save):
    result = cli("compare", save(LOG), "--seeds", 2, "--jobs", 1)
    header, _, *table = result.out.splitlines()
    assert header.split() == ["variant", "value", "vs", "baseline", "p", "certified", "churn", "evaluations", "ms"]
    assert [line.split()[0] for line in table[:4]] == ["greedy", "local-search", "gsemo", "memetic"]
    assert len(runs()) == 8
    for run in runs():
        lines = cli("replay", "file", "--set", f"algorithm={run['algorithm']}", "--set", f"seed={run['seed']}").lines
        expected = {name: fmean(line[name] for line in lines) for name in ("value", "quality", "evaluations")}
        expected["churn"] = fmean(len(line["removed"]) for line in lines)
        expected["certified"] = fmean(line["value"] / line["bound"] for line in lines)
        assert {name: float(run[name]) for name in expected} == pytest.approx(expected)


def test_a_pipe_on_all_cores_gives_the_figures_of_one_core(cli, save):
    words = ["--sweep", "budget=50,500", "--seeds", "2"]
    cli("compare", save(LOG), *words, "--jobs", 1, "--csv", "one.csv")
    command = [sys.executable, "-m", "streamdiv", "compare", "-", *words, "--jobs", "2"]
    subprocess.run(command, input=Path("file").read_bytes(), check=True)
    unlike = {"log": "", "milliseconds": ""}
    assert [run | unlike for run in runs()] == [run | unlike for run in runs("one.csv")]


def test_only_values_of_the_same_objective_are_tested(cli, save, report):
    result = cli("compare", save(LOG), "--sweep", "diversity=0.2,0.8", "--sweep", "min_gain=0,0.05", "--jobs", 1)
    baselines = ["", "diversity=0.2, min_gain=0", "", "diversity=0.8, min_gain=0"]
    assert [run["baseline"] for run in runs() if run["seed"] == "0"] == baselines
    assert "relevance kept" in result.out.splitlines()[0]
    assert [heading for heading in plots(report()) if "alue" in heading or "Gain" in heading] == [
        "Gain over the baseline"
    ]


def test_pages_are_measured_on_one_scale(cli, save):
    sweeps = "--sweep", "lambda=0,100", "--sweep", "normalize=false,true"
    result = cli("compare", save(STORIES), *sweeps, "--round-every", "1m", "--seeds", 1, "--jobs", 1)
    # The pages are ab, ac, ca, ab without diversity, and ac, ac, ca, ac with it.
    plain, diverse = [1, 1, 2.5, 2.5, 2, 4, 1, 1], [(2 + 2 * 50 / 70) / 4, 1, 5, 5, 0, 2, 0, 2]
    found = np.array([[float(run[name]) for name in PAGE_FIGURES] for run in runs()])
    assert found == pytest.approx(np.array([plain, plain, diverse, diverse]))
    assert "plain top k 100.0% 100% 2.50 2.50 2 4 1 1" in " ".join(result.out.split())
    assert "value" not in result.out


def test_a_sticky_page_is_seen_to_keep_the_top_item_from_the_first_place(cli, save):
    cli(
        "compare",
        save(STORIES),
        "--sweep",
        "stickiness=0,100",
        "--set",
        "lambda=0",
        "--round-every",
        "1m",
        "--seeds",
        1,
    )
    assert [float(run["top_first"]) for run in runs()] == [1, 0.75]


def test_a_variant_with_another_decay_is_measured_by_the_first(cli, save):
    log = [*STORIES[:4], {"type": "relevance", "time": 600, "item": "c", "value": 20}]
    words = "--sweep", "half_life=null,1", "--set", "lambda=0", "--set", "k=1", "--round-size", 5
    cli("compare", save(log), *words, "--seeds", 1, "--jobs", 1)
    assert [(run["kept"], run["closest"]) for run in runs()] == [("1.0", ""), ("0.5", "")]


def test_the_report_of_a_sweep_shows_pages_and_no_values(cli, save, report):
    cli("compare", save(STORIES), "--sweep", "lambda=0,1,100", "--round-every", "1m", "--seeds", 1, "--jobs", 1)
    page = report()
    assert plots(page) == [
        *("Relevance against variety", "Relevance against change"),
        *("The closest pair over time", "Relevance kept over time"),
    ]
    last = page.locator(".moment").last
    assert last.locator("h3").inner_text().startswith("1970-01-01 00:03 UTC")
    assert last.locator(".name").all_inner_texts() == ["Cup <b>won", "Cup won again"] * 2 + ["Cup <b>won", "Comet"]
    assert (last.locator(".twin").count(), last.locator(".differs").inner_text().split()) == (4, ["3", "Comet"])


def test_a_sweep_that_changes_nothing_has_no_plots(cli, save, report):
    cli("compare", save(STORIES), "--sweep", "lambda=0,1e-9,2e-9", "--seeds", 1, "--jobs", 1)
    assert plots(report()) == []


def test_a_swept_value_may_hold_commas(cli, save):
    cli("compare", save(LOG), "--sweep", 'quotas={},{"a":{"min":1,"max":2}}', "--seeds", 1, "--jobs", 1)
    assert [run["quotas"] for run in runs()] == ["{}", '{"a": {"min": 1, "max": 2}}']


def test_the_paired_test_agrees_with_scipy():
    ours, theirs = np.random.default_rng(0).normal(size=(2, 6))
    found, expected = paired_test(ours.tolist(), theirs.tolist()), stats.ttest_rel(ours, theirs)
    assert found.p == pytest.approx(expected.pvalue)
    assert (found.mean - found.margin, found.mean + found.margin) == pytest.approx(expected.confidence_interval())
    assert paired_test([3], [1]) == Difference(2, None, None)
    assert paired_test([3, 4], [1, 2]) == Difference(2, 0, 0)
    assert paired_test([0.1 + 0.2] * 2, [0.3] * 2) == Difference(0, 0, 1)
    assert holm({1: 0.04, 2: 0.01, 3: 0.03}) == pytest.approx({2: 0.03, 3: 0.06, 1: 0.06})


def test_compiling_is_not_counted_as_search_time():
    clock = SearchClock()
    started, started_in_all = clock(), time.process_time()
    with clock.listening():
        assert numba.njit(lambda values: values.sum())(np.ones(3)) == 3
    assert clock() - started < (time.process_time() - started_in_all) / 2


def test_a_trace_of_any_length_keeps_its_shape_in_few_points():
    trace = Trace()
    for step in range(10_001):
        trace.add(3 * step)
    steps, values = trace.points()
    assert MOST_POINTS / 2 <= len(steps) <= MOST_POINTS
    assert values == pytest.approx([3 * step for step in steps])


@pytest.mark.parametrize("values", [[0, 0], [5, 5], [-3, 2], [340.51, 340.52], [1e-9, 3e-9], [1e3, 1e7], [1e99, 1e100]])
@pytest.mark.parametrize("log", [False, True])
def test_an_axis_has_distinct_ticks_at_any_scale(values, log):
    axis = Axis("", values, log=log)
    ticks = axis.ticks(7)
    assert 2 <= len(ticks) == len(set(ticks.values())) <= 8
    assert all(-1e-9 <= axis.share(value) <= 1 + 1e-9 for value in [*values, *ticks])


def test_rejected_lines_are_named_once_and_the_report_is_still_written(cli, save, report):
    result = cli("compare", save("type,item,relevance\nupsert,a,1\nupsert,b,much"), "--jobs", 1)
    assert (result.status, result.err.count("file, line 3: rejected")) == (1, 1)
    assert "1 rejected" in report().inner_text(".lead")


def test_a_user_s_text_is_neither_a_formula_nor_markup(cli, save, report):
    name, quotas = "=1+1<img src=x onerror=alert(1)>", 'quotas={},{"</svg><b>":{"max":1}}'
    cli("compare", save(LOG, name), "--sweep", quotas, "--seeds", 1, "--jobs", 1)
    assert runs()[0]["log"] == f"'{name}"
    page = report()
    assert (page.inner_text("h1"), page.locator("img, b").count()) == (name, 0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "either a LOG or --paper"),
        (["compare.csv"], "would overwrite the log"),
        (["file", "--html", "absent/a.html"], "there is no folder absent"),
        (["file", "--sweep", "budget"], "is not NAME=VALUE"),
        (["file", "--sweep", "algorithm=gsemo,memetik"], '"memetic"'),
        (["file", "--sweep", "k=1,2", "--set", "k=3"], "k is both set and swept"),
        (["file", "--sweep", "seed=1,2"], "--seeds"),
        (["file", "--jobs", 1], "file has no items"),
        (["file", "--round-every", "soon"], "not a duration"),
        (["file", "--round-every", "1m", "--round-size", 2], "only one of"),
        (["--paper", "--set", "budget=5"], "its own budgets"),
    ],
)
def test_a_mistake_is_one_line_and_nothing_is_written(cli, save, words, cause):
    save([{"type": "optimize"}])
    result = cli("compare", *words)
    assert cause in result.err
    assert (bool(result.status), result.err.count("\n"), list(Path().glob("compare.*"))) == (True, 1, [])


def test_the_report_on_a_real_stream(cli, report):
    log = needs.shared("data/streams/movie-audiences.jsonl.gz")
    cli("compare", log, "--sweep", "algorithm=greedy,memetic", "--seeds", 1, "--round-size", 20, "--jobs", 1)
    page = report()
    assert plots(page)[:2] == ["Value over time", "Gain over the baseline"]
    assert page.locator("th[scope=row]").all_inner_texts() == ["greedy", "memetic"] * 2 + ["plain top k"]
    assert float(page.inner_text("tr:last-child td")) == pytest.approx(float(runs()[1]["value"]), rel=1e-5)
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 380
    page.set_viewport_size({"width": 1200, "height": 900})


def test_the_paper_s_figure(cli, report):
    cli("compare", "--paper", "--seeds", 1, "--jobs", 1)
    page = report()
    panels = ["(a) m = 50, t = 10kn", "(b) m = 50, t = 5kn", "(c) m = 300, t = 10kn"]
    assert page.locator(".thirds h3").all_inner_texts() == panels
    assert page.eval_on_selector_all(".thirds .plot polyline", "all => all.map(line => line.points.length)") == [51] * 9
    assert [float(run["evaluations"]) for run in runs() if run["algorithm"] == "gsemo"] == [100_000, 50_000, 100_000]
    values = np.array([float(run["value"]) for run in runs()]).reshape(3, 3)
    assert (values.argmax(axis=1) == 2).all()
