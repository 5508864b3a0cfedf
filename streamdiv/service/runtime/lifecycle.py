"""The daemon's background tasks, and the signal that it is stopping."""

import asyncio
from collections.abc import Coroutine
from typing import Any


class Lifecycle:
    def __init__(self) -> None:
        self.stopping = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._endings: asyncio.Queue[BaseException | None] = asyncio.Queue()

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run `work` until the daemon ends. If it raises, the daemon ends with that error."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    async def run(self, main: Coroutine[Any, Any, None]) -> None:
        """Wait for `main` to return, or for any task to raise."""
        self.spawn(main).add_done_callback(lambda _: self._endings.put_nowait(None))
        if failure := await self._endings.get():
            raise failure

    async def cancel_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=5)

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled() and (failure := task.exception()):
            self._endings.put_nowait(failure)
