"""What `streamdiv demo` prints: a table that is redrawn on a terminal, and a line for each move elsewhere."""

import asyncio
import math
import sys
import time
from collections import deque
from contextlib import suppress
from typing import Self

import click
from rich.console import Console, Group
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from streamdiv.cli.demo_streams.feed import MAIN_POOL, STREAMS, feed
from streamdiv.cli.demo_streams.front_page import READER, for_reader
from streamdiv.cli.terminal import printable
from streamdiv.pool.core import PoolCore
from streamdiv.schema.selection import Selection
from streamdiv.service.daemon import Daemon
from streamdiv.service.engine.messages import NotHere
from streamdiv.service.web.page.titles import title_of

_REDRAW_SECONDS = 0.25
_NEW_SECONDS = 3


class Screen:
    def __init__(self) -> None:
        console = Console()
        redraws = sys.stdout.isatty() and console.is_interactive
        self._live = Live(Spinner("line", "Starting"), console=console) if redraws else None
        # The titles on show, and when each entered.
        self._titles: dict[str, str] = {}
        self._entered: dict[str, float] = {}
        self._left: deque[str] = deque(maxlen=3)
        # The titles that the last request gave.
        self._for_reader: list[str] = []

    def __enter__(self) -> Self:
        if self._live:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    async def play(self, daemon: Daemon) -> None:
        """Feed the daemon, and show its front page until it stops."""
        gateway, lifecycle = daemon.gateway, daemon.lifecycle
        lifecycle.spawn(feed(daemon.intake, MAIN_POOL, lifecycle.stopping))
        # The other pools need more kernels, and must not delay the first selection.
        while not gateway.selections.latest(MAIN_POOL):  # noqa: ASYNC110 - once, at the pace of the screen
            await asyncio.sleep(_REDRAW_SECONDS / 10)
        for pool in STREAMS.keys() - {MAIN_POOL}:
            lifecycle.spawn(feed(daemon.intake, pool, lifecycle.stopping))
        if not self._live:
            click.echo(f"Live page: {daemon.url}/  (Ctrl-C stops the demo)")
        while True:
            if published := gateway.selections.latest(MAIN_POOL):
                self._show(published.selection, daemon.url)
                with suppress(NotHere):
                    self._for_reader = await gateway.read(MAIN_POOL, _ask_for_reader)
            await asyncio.sleep(_REDRAW_SECONDS)

    def _show(self, selection: Selection, url: str) -> None:
        before, now = self._titles, time.monotonic()
        self._titles = _titles(selection)
        self._entered = {item: self._entered.get(item, now) for item in selection.items}
        entered = [title for item, title in self._titles.items() if item not in before]
        left = [title for item, title in before.items() if item not in self._titles]
        self._left.extendleft(left)
        if self._live:
            self._live.update(self._draw(selection, url), refresh=True)
        elif entered or left:
            moves = [*(f"  + {title}" for title in entered), *(f"  - {title}" for title in left)]
            if self._for_reader:
                moves.append(f"  For {READER}: {'; '.join(self._for_reader)}")
            click.echo("\n".join([f"{MAIN_POOL}: {_figures(selection)}", *moves]))

    def _draw(self, selection: Selection, url: str) -> Group:
        table = Table.grid(padding=(0, 1))
        table.add_column(justify="right", style="dim", min_width=3)
        table.add_column(min_width=1)
        table.add_column()
        for place, (item, title) in enumerate(self._titles.items(), 1):
            new = time.monotonic() - self._entered[item] < _NEW_SECONDS
            table.add_row(str(place), "+" if new else "", Text(title), style="green" if new else None)
        for title in self._left:
            table.add_row("", "-", Text(title), style="dim")
        return Group(
            Text.assemble("\n", (MAIN_POOL, "bold"), ": the headlines that are most read and least alike\n"),
            table,
            Text(f"\n{_figures(selection)}\n", "dim"),
            Text.assemble(("On request", "bold"), f", for {READER}:\n"),
            Text("".join(f"      {title}\n" for title in self._for_reader)),
            Text.assemble("Live page: ", (f"{url}/", "bold underline"), ("  (Ctrl-C stops the demo)", "dim")),
        )


def _titles(selection: Selection) -> dict[str, str]:
    return {item: printable(title_of(item, selection.meta.get(item))) for item in selection.items}


def _ask_for_reader(core: PoolCore) -> list[str]:
    return list(_titles(core.select(for_reader(core.selection.items if core.selection else []))).values())


def _figures(selection: Selection) -> str:
    # Rounded down, since it is a guarantee.
    share = math.floor(selection.certified * 1000) / 1000
    return f"selection {selection.seq:,}, value {selection.value:.3f}, at least {share:.1%} of the best possible"
