"""`streamdiv simulate`: write a synthetic change log."""

import sys
from typing import Any

import click

from streamdiv.cli.options import set_option
from streamdiv.cli.terminal import progress
from streamdiv.schema.limits import DEFAULT_LIMITS

_POSITIVE = click.IntRange(min=1)


@click.command("simulate", context_settings={"show_default": True})
@click.option("--workload", type=click.Choice(["paper", "drift", "churn", "bursts"]), default="paper")
@click.option("--changes", type=click.IntRange(min=0), default=50, help="Changes a pool, once it is filled.")
@click.option("--items", type=click.IntRange(min=2), default=500, help="Items a pool.")
@click.option("--perturbations", type=_POSITIVE, default=50, help="Events a change (paper), or most changes a burst.")
@click.option(
    "--dimensions",
    type=click.IntRange(1, DEFAULT_LIMITS.dimensions),
    default=32,
    help="Length of the vectors (all but paper).",
)
@click.option("--pools", type=_POSITIVE, default=1, help="Independent pools, taking turns.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the log; the search has its own.")
@set_option
def command(workload: str, changes: int, pools: int, seed: int, settings: dict[str, Any], **sizes: int) -> None:
    """Write a synthetic change log to stdout.

    \b
    paper   the paper's dynamic experiment: relevances and distances redrawn at random
    drift   vectors that follow wandering topics
    churn   items that arrive and leave
    bursts  calm, then one topic surges and falls back
    """
    import msgspec

    from streamdiv.lab.workloads import Shape, simulate
    from streamdiv.pool.settings import check_settings

    check_settings(settings)
    shape = Shape(**sizes)
    if workload == "paper" and (size := shape.paper_bytes()) > DEFAULT_LIMITS.message_bytes:
        raise click.UsageError(
            f"a change would have about {size:,} bytes, and the limit is {DEFAULT_LIMITS.message_bytes:,}; "
            "lower --items or --perturbations, or use a --workload with vectors"
        )
    log = simulate(workload, changes=changes, pools=pools, seed=seed, shape=shape, settings=settings)
    write, encode, total = sys.stdout.buffer.write, msgspec.json.Encoder().encode, pools * (changes + 1)
    # In a pipe the next command shows the progress, and two bars would overwrite each other.
    with progress("Simulating", shown=sys.stdout.seekable() and not sys.stdout.isatty()) as report:
        for number, change in enumerate(log):
            write(encode(change) + b"\n")
            if number % 1024 == 0:
                report(number / total, f"{number:,} changes")
    sys.stdout.buffer.flush()
