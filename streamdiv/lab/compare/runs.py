"""Replays each variant with each seed, on all cores, keeping a fixed amount of memory for each run."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass

from streamdiv.lab.compare.clock import SearchClock
from streamdiv.lab.compare.pages import Moment, Observer, Pages
from streamdiv.lab.compare.plan import Plan, Variant
from streamdiv.lab.compare.trace import Trace
from streamdiv.lab.logs import Entry
from streamdiv.lab.replay import Replay
from streamdiv.pool.core import warm_up
from streamdiv.schema.errors import Rejected, StreamdivError

_REJECTIONS_NAMED = 20


@dataclass(frozen=True)
class Run:
    """One variant with one seed. The figures are means over the rounds that selected anything."""

    seed: int
    rounds: int
    value: float
    quality: float
    dispersion: float
    certified: float
    churn: float
    evaluations: float
    milliseconds: float
    # After each round, the mean of the pools' latest values.
    trace: Trace
    pages: Pages
    # The pages that relevance alone would give. Only the first run of a comparison follows them.
    plain: Pages
    rejected: int
    reasons: tuple[str, ...]


def measure(plan: Plan, variant: Variant, seed: int, clock: Callable[[], float]) -> Run:
    reasons: list[str] = []
    entries_read = 0

    def on_rejected(entry: Entry, reason: Rejected) -> None:
        if len(reasons) < _REJECTIONS_NAMED:
            reasons.append(f"{plan.source.name}, {entry.place}: rejected: {reason}")

    def on_entry(entry: Entry) -> None:
        nonlocal entries_read
        entries_read += 1
        if reference is not replay:
            reference.take(entry)

    replay = Replay(plan.overrides(variant, seed), plan.round_size, on_rejected, clock, round_every=plan.round_every)
    first = plan.variants[0]
    reference = replay if variant.shares_objective(first) else Replay(plan.overrides(first, seed), searching=False)
    trace, observer, plain = Trace(), Observer(), Observer()
    latest: dict[str, float] = {}
    total = value = quality = dispersion = certified = 0.0
    for selection in replay.run(plan.source.entries(seed), on_entry):
        total -= latest.pop(selection.pool, 0)
        if not selection.items:
            continue
        own = replay.pools[selection.pool]
        moment = Moment(reference.pools.get(selection.pool, own), own.settings.k, entries_read)
        observer.see(moment, selection.items, selection.meta)
        if variant == first and seed == plan.seeds[0]:
            plain.see(moment, moment.top, {})
        latest[selection.pool] = selection.value
        total += selection.value
        if len(latest) > len(replay.pools):
            latest = {pool: last for pool, last in latest.items() if pool in replay.pools}
            total = sum(latest.values())
        trace.add(total / len(latest))
        value += selection.value
        quality += selection.quality
        dispersion += selection.dispersion
        certified += selection.certified
    if not trace.steps:
        raise StreamdivError(reasons[0] if reasons else f"{plan.source.name} has no items to select from")
    tally = replay.tally
    sums = {"value": value, "quality": quality, "dispersion": dispersion, "certified": certified, "churn": tally.swaps}
    sums |= {"evaluations": tally.evaluations, "milliseconds": 1000 * tally.search_seconds}
    means = {figure: whole / trace.steps for figure, whole in sums.items()}
    return Run(
        seed=seed,
        rounds=trace.steps,
        trace=trace,
        pages=observer.pages,
        plain=plain.pages,
        rejected=tally.rejected,
        reasons=tuple(reasons),
        **means,
    )


def run_all(plans: Sequence[Plan], jobs: int | None, on_run: Callable[[int, int], None]) -> list[list[list[Run]]]:
    """The runs by plan, variant and seed. `on_run` hears how many are done, and of how many."""
    tasks = [(plan, variant, seed) for plan in plans for variant in plan.variants for seed in plan.seeds]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = min(jobs or cores, len(tasks))
    on_run(0, len(tasks))
    # Compiles once for all workers.
    warm_up()
    done: dict[int, Run] = {}
    finishing = _in_workers(tasks, jobs) if jobs > 1 else (_measure_task(*task) for task in enumerate(tasks))
    for number, run in finishing:
        done[number] = run
        on_run(len(done), len(tasks))
    runs = (done[number] for number in range(len(tasks)))
    return [[[next(runs) for _ in plan.seeds] for _ in plan.variants] for plan in plans]


def _measure_task(number: int, task: tuple[Plan, Variant, int]) -> tuple[int, Run]:
    # Every run reads the same log, so only the first remarks on it.
    logger = logging.getLogger("streamdiv")
    level = logger.level
    logger.setLevel(logging.ERROR if number else level)
    clock = SearchClock()
    try:
        with clock.listening():
            return number, measure(*task, clock)
    finally:
        logger.setLevel(level)


def _in_workers(tasks: Sequence[tuple[Plan, Variant, int]], jobs: int) -> Iterator[tuple[int, Run]]:
    # Workers fill the cores already, and BLAS threads that spin would be counted as their time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker) as workers:
        try:
            for future in as_completed([workers.submit(_measure_task, *task) for task in enumerate(tasks)]):
                yield future.result()
        except BrokenProcessPool:
            raise StreamdivError("a worker was killed, perhaps for lack of memory; try fewer --jobs") from None
        finally:
            # After an error or Ctrl-C, do not wait for the runs under way.
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A worker whose parent was killed would wait for its next task for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
