"""What an item is called on a screen."""

from typing import Any

_LONGEST = 200


def title_of(item: str, meta: dict[str, Any] | None) -> str:
    """The `title` in its meta, else the `name`, else its id."""
    for key in ("title", "name"):
        value = (meta or {}).get(key)
        if type(value) in (str, int, float) and (title := str(value).strip()):
            return title if len(title) <= _LONGEST else title[: _LONGEST - 3] + "..."
    return item
