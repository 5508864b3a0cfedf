from collections import Counter

import numpy as np
import pytest

from streamdiv.lab.workloads import WORKLOADS, Shape, simulate


def test_the_default_is_the_paper_s_dynamic_experiment(cli):
    filling, *changes = cli("simulate").lines
    configure, *items = filling["events"]
    assert configure == {"type": "configure", "k": 20, "lambda": 1}
    assert (len(items), [len(change["events"]) for change in changes]) == (500, [50] * 50)
    assert sum(len(item["distances"]) for item in items) == 500 * 499 // 2
    events = [event for change in changes for event in change["events"]]
    samples = {
        "relevance": [item["relevance"] for item in items],
        "distance": [value - 1 for item in items for value in item["distances"].values()],
        "new relevance": [event["value"] for event in events if event["type"] == "relevance"],
        "new distance": [event["value"] - 1 for event in events if event["type"] == "distance"],
    }
    for values in samples.values():
        assert np.quantile(values, [0, 0.25, 0.5, 0.75, 1]) == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.06)
    assert len(samples["new distance"]) == pytest.approx(1250, abs=100)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_every_change_of_a_workload_is_accepted_and_the_seed_decides_them(cli, save, workload):
    words = "simulate", "--workload", workload, "--items", 30, "--changes", 40, "--pools", 3, "--set", "k=4"
    log = cli(*words).out
    assert log == cli(*words).out != cli(*words, "--seed", 1).out
    replayed = cli("replay", save(log))
    assert "Changes: 123 accepted. Rounds: 123. Pools: 3." in replayed.err
    assert {len(selection["items"]) for selection in replayed.lines} == {4}
    assert len({selection["value"] for selection in replayed.lines[:3]}) == 3


def test_churn_keeps_the_size():
    kinds = Counter(change["type"] for change in simulate("churn", changes=1000, shape=Shape(items=20)))
    assert kinds["upsert"] > 100
    assert kinds["remove"] - kinds["upsert"] in (0, 1)


def test_drift_carries_an_item_away_in_steps():
    changes = list(simulate("drift", changes=4000, shape=Shape(items=4)))[1:]
    path = np.array([change["vector"] for change in changes if change["item"] == "0"])
    path /= np.linalg.norm(path, axis=1, keepdims=True)
    assert (path[1:] * path[:-1]).sum(axis=1).mean() > 0.9
    assert path[0] @ path[-1] < 0.6


def test_bursts_come_between_calm_spells():
    pauses = np.diff([change["time"] for change in simulate("bursts", changes=2000)])
    assert set(pauses.round(3)) == {1, 0.002}


def test_a_log_that_could_not_be_replayed_is_refused(cli):
    assert '"lambda"' in cli("simulate", "--set", "lamda=1").err
    for words in (["--items", 100_000], ["--perturbations", 10_000_000]):
        result = cli("simulate", *words)
        assert (result.status, result.out) == (2, "")
        assert "the limit" in result.err


def test_a_large_pool_of_vectors_is_filled_in_changes_that_kafka_takes(cli):
    log = cli("simulate", "--workload", "churn", "--items", 1000, "--dimensions", 384, "--changes", 0)
    assert max(map(len, log.out.splitlines())) < 1_000_000
    assert sum(len(change["events"]) for change in log.lines) == 1001
