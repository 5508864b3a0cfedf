"""Shares the partitions among the group's workers, moving as few as it can, and tells each who holds the rest."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from streamdiv.service.kafka.layout import Layout


class Share(msgspec.Struct, frozen=True):
    """One worker's part of an assignment."""

    # Rises with each assignment, so that a worker that slept through one loses a dispute.
    epoch: int = 0
    held: list[int] = []
    # What each partition's holder advertises.
    urls: list[str | None] = []


class Claim(msgspec.Struct, frozen=True):
    """What a worker says of itself when it joins."""

    url: str | None
    epoch: int
    held: list[int]


def divide(claims: Mapping[str, Claim], partitions: int) -> dict[str, list[int]]:
    """Even shares, in which each worker keeps as much of what it holds as it may."""
    free, shares = set(range(partitions)), {}
    for member in sorted(claims, key=lambda member: (-claims[member].epoch, member)):
        shares[member] = sorted(free.intersection(claims[member].held))
        free.difference_update(shares[member])
    fair, extra = divmod(partitions, len(claims))
    largest_first = sorted(shares, key=lambda member: -len(shares[member]))
    sizes = {member: fair + (rank < extra) for rank, member in enumerate(largest_first)}
    for member, share in shares.items():
        free.update(share[sizes[member] :])
        del share[sizes[member] :]
    for member, share in shares.items():
        share.extend(free.pop() for _ in range(sizes[member] - len(share)))
    return shares


class Assignor:
    """aiokafka's AbstractPartitionAssignor, as an object that remembers its worker's share."""

    name = "streamdiv-1"

    def __init__(self, layout: Layout, url: str | None, assigned: Callable[[Share], None]) -> None:
        self._layout, self._url, self._assigned = layout, url, assigned
        self._share = Share()

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        claim = Claim(self._url, self._share.epoch, self._share.held)
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(claim))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, ConsumerProtocolMemberAssignment]:
        """Runs on the one worker that the broker picks."""
        layout = self._layout
        claims = {member: msgspec.json.decode(said.user_data, type=Claim) for member, said in members.items()}
        shares = divide(claims, layout.owners)
        holders = {number: member for member, share in shares.items() for number in share}
        urls = [claims[holders[number]].url for number in range(layout.owners)]
        # By the clock too, since all of these workers may be new while an old one sleeps.
        epoch = max(time.time_ns(), *(claim.epoch + 1 for claim in claims.values()))
        count = len(cluster.partitions_for_topic(layout.changes.name) or ())
        assignments = {}
        for member, share in shares.items():
            # Workers go by the Share. The topics' partitions are listed for Kafka's own tools to show.
            inputs = [(place.topic, [place.partition]) for number in share for place in layout.inputs(number, count)]
            assignments[member] = ConsumerProtocolMemberAssignment(
                0, inputs, msgspec.json.encode(Share(epoch, share, urls))
            )
        return assignments

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self._share = msgspec.json.decode(assignment.user_data, type=Share)
        self._assigned(self._share)
