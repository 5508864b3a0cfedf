"""How often a busy worker's partitions read, and so how often they commit.

Left alone they would hold a transaction for every few changes, until the worker and the brokers had no time to spare.
Then any burst or pause would build a queue. A short pause lets more changes share each round and each transaction.
"""

from time import thread_time

from aiokafka import AIOKafkaConsumer

from streamdiv.service.engine.shard import Shard
from streamdiv.service.runtime.load import Load, next_interval
from streamdiv.service.runtime.tasks import within

# A worker is busy when its event loop takes this share of a core, which is some 50 to 100 transactions a second.
BUSY_SHARE = 0.15
# How long the short rounds of one read may take, and still share a transaction.
LINGER_SECONDS = 0.016
# The longest wait for a commit. Any longer, and ticks would move the pools' clocks past changes that wait unread.
COMMIT_SECONDS = 0.25


def loop_load() -> Load:
    """The event loop's use of its core. Searches run on other threads, and do not count."""
    return Load(thread_time, BUSY_SHARE)


async def wait_for_next_interval(consumer: AIOKafkaConsumer, shard: Shard, phase: float) -> None:
    """Fetch nothing until the next interval begins. `phase`, from 0 to 1, staggers the partitions."""
    places = consumer.assignment()
    # Otherwise aiokafka would fetch ahead, and the next read would hold only the first change to arrive.
    consumer.pause(*places)
    await next_interval(phase)
    # Wait for the commit too. New rounds could not go out before it ends, and would slow it by taking the GIL.
    await within(COMMIT_SECONDS, shard.commit_ended())
    consumer.resume(*places)
