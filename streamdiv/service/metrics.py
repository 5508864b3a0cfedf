"""The Prometheus metrics. Only gauges carry a pool label, and those are read off the board at each scrape."""

from collections.abc import Callable, Iterator
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamdiv.schema.selection import Selection
from streamdiv.search.matrices import cache_bytes
from streamdiv.service.board import Board
from streamdiv.service.worker.rounds import Commit, Figures

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)

_POOL_GAUGES: dict[str, tuple[str, Callable[[Selection, Figures], float]]] = {
    "objective_value": ("value of the latest selection.", lambda selection, _: selection.value),
    "objective_bound": ("proven upper bound on the best value.", lambda selection, _: selection.bound),
    "certified_ratio": ("share of the optimum proven to be reached.", lambda selection, _: selection.certified),
    "objective_quality": ("quality of the latest selection.", lambda selection, _: selection.quality),
    "objective_dispersion": ("dispersion of the latest selection.", lambda selection, _: selection.dispersion),
    "pool_items": ("items in the pool.", lambda _, figures: figures.items),
    "selected_items": ("items in the latest selection.", lambda selection, _: len(selection.items)),
    "population_size": ("members of the pool's population.", lambda _, figures: figures.population),
    "round_budget": ("evaluations the latest round could spend.", lambda _, figures: figures.budget),
    "round_evaluations": ("evaluations the latest round spent.", lambda selection, _: selection.evaluations),
}


class Metrics:
    def __init__(self, board: Board, most_pools: int) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Pools(board, most_pools))
        ProcessCollector(registry=self.registry)
        self._gauge("build_info", "The release, as a label.", "version").labels(version("streamdiv")).set(1)
        self._gauge("matrix_cache_bytes", "Memory held by cached distance matrices.").set_function(cache_bytes)
        self.ready = self._gauge("ready", "1 while /readyz answers 200.")
        self.progress = self._gauge("last_progress_timestamp_seconds", "When the most silent work in hand last moved.")
        self.memory = self._gauge("pool_memory_bytes", "Estimated memory held by pools.")
        self.pending = self._gauge("pending_changes", "Changes taken in and not yet committed.")
        self.lag = self._gauge(
            "consumer_lag", "Kafka records not yet committed, by topic and partition.", "topic", "partition"
        )
        self.crashes = self._counter("round_crashes", "Rounds that raised an error.")

        changes = self._counter("changes", "Changes by outcome: accepted, repeated or rejected.", "outcome")
        self._accepted, self._repeated, self._rejected = map(changes.labels, ("accepted", "repeated", "rejected"))
        self._skipped = self._counter("skipped_events", "Events and distances that named an unknown item.")
        self._rounds = self._counter("rounds", "Selections published.")
        self._halted = self._counter("halted_rounds", "Rounds cut short of their budget.")
        self._evaluations = self._counter("evaluations", "Candidate sets scored.")
        self._swapped = self._counter("items_swapped", "Items that entered a selection.")
        self._journal = self._counter("journal_written_bytes", "Bytes of journal records committed.")
        self._restores = self._counter("restores", "Restores of the state folder or of a Kafka partition.")
        self._restore_time = self._histogram("restore_duration_seconds", "Time to rebuild pools from a journal.")
        self._round_time = self._histogram("round_duration_seconds", "Time to apply a round's changes and search.")
        self._delay = self._histogram("publication_delay_seconds", "From a round's oldest change to its commit.")

    def count(self, commit: Commit) -> None:
        """Count what has become durable."""
        accepted = repeated = skipped = rounds = halted = evaluations = swapped = 0
        for finished in commit.rounds:
            accepted += len(finished.changes) - len(finished.rejections)
            for _, outcome in finished.remarks:
                repeated += outcome.repeated
                skipped += len(outcome.skipped)
            if finished.selection and finished.figures:
                rounds += 1
                halted += finished.halted
                evaluations += finished.selection.evaluations
                swapped += len(finished.selection.added)
                self._round_time.observe(finished.figures.seconds)
                self._delay.observe(finished.figures.delay)
        self._accepted.inc(accepted - repeated)
        self._repeated.inc(repeated)
        self._rejected.inc(len(commit.rejections))
        self._skipped.inc(skipped)
        self._rounds.inc(rounds)
        self._halted.inc(halted)
        self._evaluations.inc(evaluations)
        self._swapped.inc(swapped)
        self._journal.inc(sum(len(value) for _, value in commit.records if value))

    def restored(self, seconds: float) -> None:
        self._restores.inc()
        self._restore_time.observe(seconds)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="streamdiv", registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="streamdiv", registry=self.registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, namespace="streamdiv", registry=self.registry, buckets=_SECONDS)


class _Pools(Collector):
    """Gauges for the pools held now. Past the cap, those that came first keep theirs."""

    def __init__(self, board: Board, most: int) -> None:
        self._board = board
        self._most = most

    def collect(self) -> Iterator[Metric]:
        held = [(each.selection, each.figures) for each in self._board.pools() if each.figures is not None]
        yield GaugeMetricFamily("streamdiv_pools", "Pools that this worker holds.", len(held))
        for name, (meaning, read) in _POOL_GAUGES.items():
            family = GaugeMetricFamily(f"streamdiv_{name}", f"By pool: {meaning}", labels=["pool"])
            for selection, figures in held[: self._most]:
                family.add_metric([selection.pool], read(selection, figures))
            yield family
