"""How much one change or one pool may hold."""

import sys

import msgspec


class Limits(msgspec.Struct, frozen=True, kw_only=True):
    """Limits refuse changes; they never alter the result of an accepted one."""

    message_bytes: int = 16 * 2**20
    nesting: int = 32
    id_bytes: int = 512
    meta_bytes: int = 16 * 2**10
    dimensions: int = 8192
    k: int = 1000
    budget: int = 10**10
    items: int = 5_000_000
    # Below Kafka's default record limit, with room for the figures and the journal's framing.
    selection_bytes: int = 900_000


DEFAULT_LIMITS = Limits()
# For changes that were accepted once, whatever the limits are now.
NO_LIMITS = Limits(**dict.fromkeys(Limits.__struct_fields__, sys.maxsize))
