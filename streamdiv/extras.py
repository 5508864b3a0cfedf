"""What a user is told when an optional dependency is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamdiv.schema.errors import StreamdivError


def how_to_install(extra: str) -> str:
    """streamdiv is not on PyPI, so pip has to be given the clone."""
    return f"in your clone of streamdiv, run: pip install '.[{extra}]'"


@contextmanager
def needs_extra(extra: str, purpose: str, kind: type[StreamdivError] = StreamdivError) -> Iterator[None]:
    """Turn an import that fails in the block into the command that mends it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise kind(f"{purpose} needs {error.name}; {how_to_install(extra)}") from None
