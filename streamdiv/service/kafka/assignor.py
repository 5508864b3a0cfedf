"""Shares the partitions among the group's workers, moving as few as it can, and tells each who holds the rest."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from streamdiv.service.kafka.layout import Layout


class Assignment(msgspec.Struct, frozen=True):
    """One worker's part of the group's assignment."""

    # Rises with each rebalance. If two workers say that they hold a partition, the higher epoch keeps it.
    epoch: int = 0
    held: list[int] = []
    # What each partition's holder advertises.
    urls: list[str | None] = []


class Subscription(msgspec.Struct, frozen=True):
    """What a worker says of itself when it joins."""

    url: str | None
    epoch: int
    held: list[int]


def divide(subscriptions: Mapping[str, Subscription], partitions: int) -> dict[str, list[int]]:
    """Even shares, in which each worker keeps as much of what it holds as it may."""
    free, shares = set(range(partitions)), {}
    for member in sorted(subscriptions, key=lambda member: (-subscriptions[member].epoch, member)):
        shares[member] = sorted(free.intersection(subscriptions[member].held))
        free.difference_update(shares[member])
    fair, extra = divmod(partitions, len(subscriptions))
    largest_first = sorted(shares, key=lambda member: -len(shares[member]))
    sizes = {member: fair + (rank < extra) for rank, member in enumerate(largest_first)}
    for member, share in shares.items():
        free.update(share[sizes[member] :])
        del share[sizes[member] :]
    for member, share in shares.items():
        share.extend(free.pop() for _ in range(sizes[member] - len(share)))
    return shares


class Assignor:
    """aiokafka's AbstractPartitionAssignor, as an object that remembers its worker's assignment."""

    name = "streamdiv-1"

    def __init__(self, layout: Layout, url: str | None, assigned: Callable[[Assignment], None]) -> None:
        self._layout, self._url, self._assigned = layout, url, assigned
        self._assignment = Assignment()

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        subscription = Subscription(self._url, self._assignment.epoch, self._assignment.held)
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(subscription))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, ConsumerProtocolMemberAssignment]:
        """Runs on the one worker that the broker picks."""
        layout = self._layout
        subscriptions = {
            member: msgspec.json.decode(said.user_data, type=Subscription) for member, said in members.items()
        }
        shares = divide(subscriptions, layout.owners)
        holders = {number: member for member, share in shares.items() for number in share}
        urls = [subscriptions[holders[number]].url for number in range(layout.owners)]
        # The clock counts too: these workers may all be new, while a frozen one has a higher epoch than theirs.
        epoch = max(time.time_ns(), *(subscription.epoch + 1 for subscription in subscriptions.values()))
        count = len(cluster.partitions_for_topic(layout.changes.name) or ())
        assignments = {}
        for member, share in shares.items():
            # Workers go by the Assignment. The topics' partitions are listed for Kafka's own tools to show.
            inputs = [(place.topic, [place.partition]) for number in share for place in layout.inputs(number, count)]
            assignments[member] = ConsumerProtocolMemberAssignment(
                0, inputs, msgspec.json.encode(Assignment(epoch, share, urls))
            )
        return assignments

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self._assignment = msgspec.json.decode(assignment.user_data, type=Assignment)
        self._assigned(self._assignment)
