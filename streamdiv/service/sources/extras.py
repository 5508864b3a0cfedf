"""The optional dependencies."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamdiv.schema.errors import StreamdivError


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn an import that fails in the block into the command that mends it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise StreamdivError(f"{purpose} needs {error.name}; run: pip install 'streamdiv[{extra}]'") from None
