"""What the rounds of all pools in one process share."""

import asyncio
import time

from streamdiv.service.config.options import Options
from streamdiv.service.engine.capacity import Capacity
from streamdiv.service.engine.crashes import CrashLog
from streamdiv.service.engine.pauses import Pauses
from streamdiv.service.engine.threads import Threads


class Context:
    def __init__(self, options: Options, stopping: asyncio.Event) -> None:
        self.options = options
        self.limits = options.max.for_pools()
        self.capacity = Capacity(options.max.pools, options.max.memory_bytes)
        self.crash_log = CrashLog()
        self.threads = Threads(options.threads)
        self.pauses = Pauses()
        self.stopping = stopping
        # By pool, why a transport wants its long round to end. Round threads read it, so it is replaced, not edited.
        self.cut_short: dict[str, str] = {}

    def latest_time(self) -> float:
        """The latest time that a change may carry, under --max-skew."""
        return time.time() + self.options.max.skew
