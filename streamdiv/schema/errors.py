"""The errors a user can cause, and the words they are put in."""

import json
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_SHOWN = 80
# What other systems call our fields.
_SYNONYMS = {"id": "item", "score": "relevance", "embedding": "vector", "metadata": "meta"}


class StreamdivError(Exception):
    """A mistake whose message says all there is to say. The command line prints it as one line."""


class Rejected(StreamdivError, ValueError):
    """A change or a setting is wrong, and nothing was applied."""


class Damaged(StreamdivError):
    """Stored bytes fail their checksum, or come from a later release."""


def show(value: object) -> str:
    """A user's value as short, one-line JSON that is safe to print."""
    if isinstance(value, str):
        value = value[: _LONGEST_SHOWN + 1]
    try:
        text = json.dumps(value, ensure_ascii=False, default=repr)
    except (ValueError, TypeError, RecursionError):
        text = f"a {type(value).__name__}"
    if len(text) > _LONGEST_SHOWN:
        text = text[:_LONGEST_SHOWN] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `what`, and which valid one is nearest."""
    written, valid = str(name)[:_LONGEST_SHOWN].lower(), sorted(valid)
    nearest = get_close_matches(meant if (meant := _SYNONYMS.get(written)) in valid else written, valid, n=1, cutoff=0)
    return f"unknown {what} {show(name)}; the nearest valid one is {show(nearest[0])}"
