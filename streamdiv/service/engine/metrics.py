"""The engine's metrics. Only gauges carry a pool label, and those are read from the selections at each scrape."""

from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamdiv.schema.selection import Selection
from streamdiv.search.matrix_cache import cache_bytes
from streamdiv.service.engine.commit import Commit, PoolStats
from streamdiv.service.engine.selections import Selections
from streamdiv.service.telemetry.metrics import Metrics

_POOL_GAUGES: dict[str, tuple[str, Callable[[Selection, PoolStats], float]]] = {
    "objective_value": ("value of the latest selection.", lambda selection, _: selection.value),
    "objective_bound": ("proven upper bound on the best value.", lambda selection, _: selection.bound),
    "certified_ratio": ("share of the optimum proven to be reached.", lambda selection, _: selection.certified),
    "objective_quality": ("quality of the latest selection.", lambda selection, _: selection.quality),
    "objective_dispersion": ("dispersion of the latest selection.", lambda selection, _: selection.dispersion),
    "pool_items": ("items in the pool.", lambda _, stats: stats.items),
    "waiting_events": ("events that wait for their item, under lateness.", lambda _, stats: stats.waiting),
    "selected_items": ("items in the latest selection.", lambda selection, _: len(selection.items)),
    "population_size": ("members of the pool's population.", lambda _, stats: stats.population),
    "round_budget": ("evaluations the latest round could spend.", lambda _, stats: stats.budget),
    "round_evaluations": ("evaluations the latest round spent.", lambda selection, _: selection.evaluations),
}


class EngineMetrics:
    def __init__(self, metrics: Metrics, selections: Selections, most_pools: int) -> None:
        metrics.registry.register(_Pools(selections, most_pools))
        metrics.gauge("matrix_cache_bytes", "Memory held by cached distance matrices.").set_function(cache_bytes)
        self.memory = metrics.gauge("pool_memory_bytes", "Estimated memory held by pools.")
        self.pending = metrics.gauge("pending_changes", "Changes taken in and not yet committed.")
        self.crashes = metrics.counter("round_crashes", "Rounds that raised an error.")

        changes = metrics.counter("changes", "Changes by outcome: accepted, repeated or rejected.", "outcome")
        self._accepted, self._repeated, self._rejected = map(changes.labels, ("accepted", "repeated", "rejected"))
        self._skipped = metrics.counter("skipped_events", "Events and distances that named an unknown item.")
        self._rounds = metrics.counter("rounds", "Selections published.")
        self._halted = metrics.counter("halted_rounds", "Rounds cut short of their budget.")
        self._evaluations = metrics.counter("evaluations", "Candidate sets scored.")
        self._swapped = metrics.counter("items_swapped", "Items that entered a selection.")
        self._journal = metrics.counter("journal_written_bytes", "Bytes of journal records committed.")
        self._restores = metrics.counter("restores", "Restores of the state folder or of a Kafka partition.")
        self._restore_time = metrics.histogram("restore_duration_seconds", "Time to rebuild pools from a journal.")
        self._round_time = metrics.histogram("round_duration_seconds", "Time to apply a round's changes and search.")
        self._delay = metrics.histogram("publication_delay_seconds", "From a round's oldest change to its commit.")

    def count(self, commit: Commit) -> None:
        """Count what has become durable."""
        published = [(each.selection, each.stats) for each in commit.rounds if each.selection and each.stats]
        outcomes = [outcome for each in commit.rounds for _, outcome in each.outcomes]
        repeated = sum(outcome.repeated for outcome in outcomes)
        for _, stats in published:
            self._round_time.observe(stats.seconds)
            self._delay.observe(stats.delay)
        self._accepted.inc(sum(len(each.changes) - len(each.rejections) for each in commit.rounds) - repeated)
        self._repeated.inc(repeated)
        self._rejected.inc(len(commit.rejections))
        self._skipped.inc(sum(len(outcome.skipped) for outcome in outcomes))
        self._rounds.inc(len(published))
        self._halted.inc(sum(each.halted for each in commit.rounds))
        self._evaluations.inc(sum(selection.evaluations for selection, _ in published))
        self._swapped.inc(sum(len(selection.added) for selection, _ in published))
        self._journal.inc(sum(len(value) for _, value in commit.records if value))

    def restored(self, seconds: float) -> None:
        self._restores.inc()
        self._restore_time.observe(seconds)


class _Pools(Collector):
    """Gauges for the pools held now. Only the first --max-metric-pools get any."""

    def __init__(self, selections: Selections, most: int) -> None:
        self._selections = selections
        self._most = most

    def collect(self) -> Iterator[Metric]:
        held = [(each.selection, each.stats) for each in self._selections.pools() if each.stats is not None]
        yield GaugeMetricFamily("streamdiv_pools", "Pools that this worker holds.", len(held))
        for name, (meaning, read) in _POOL_GAUGES.items():
            family = GaugeMetricFamily(f"streamdiv_{name}", f"By pool: {meaning}", labels=["pool"])
            for selection, stats in held[: self._most]:
                family.add_metric([selection.pool], read(selection, stats))
            yield family
