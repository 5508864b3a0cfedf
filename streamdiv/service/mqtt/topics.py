"""Topics from pool names, and back. Percent-encoding keeps a name within one level, and free of wildcards."""

from urllib.parse import quote, unquote


def topic_of(prefix: str, pool: str) -> str:
    return f"{prefix}/{quote(pool, safe='')}"


def pool_of(prefix: str, topic: str) -> str | None:
    """None for the prefix alone. Escapes that are not UTF-8 stay as written, so that no two such names merge."""
    rest = topic[len(prefix) + 1 :]
    try:
        return unquote(rest, errors="strict") or None
    except UnicodeError:
        return rest
