"""What outlives a drop, for all who hold pools."""

from streamdiv.pool.checks import check_text
from streamdiv.pool.contents import REMEMBERED_IDS
from streamdiv.schema.changes import Drop
from streamdiv.schema.limits import Limits


def ids_after(drop: Drop, before: list[str], limits: Limits) -> list[str] | None:
    """The ids that a pool's name keeps, given those it had. None if the drop is repeated. Raises Rejected.

    A retry that spans a drop with an id skips the drop, so it must skip what came before too. One that spans a drop
    without an id drops again, so it must apply what came after again.
    """
    if drop.id is None:
        return []
    if (own := str(drop.id)) in before:
        return None
    check_text(own, "id", limits)
    return [*before, own][-REMEMBERED_IDS:]
