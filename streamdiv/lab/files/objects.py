"""JSON objects as the rows of a table."""

import json
from collections.abc import Callable, Iterator
from functools import cache

import msgspec

from streamdiv.lab.files.binary import cell_text
from streamdiv.lab.files.records import LONGEST, TOO_LONG, Record, whole_characters
from streamdiv.lab.files.sheets import Sheet, column_key
from streamdiv.schema.errors import show
from streamdiv.schema.text import Text, Unreadable

_decode_record = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def object_sheet(text: Text, records: Iterator[Record], is_wanted: Callable[[str], bool]) -> Sheet:
    """Only wanted keys become columns, since every object may have keys of its own."""
    columns: dict[str, int] = {}
    unread: list[str] = []

    @cache
    def column_of(name: str) -> int | None:
        if is_wanted(name):
            return columns.setdefault(column_key(name), len(columns))
        unread.append(name)
        return None

    rows = []
    for line, _, record in records:
        if fields := _fields(text, line, record):
            cells = [(column, cell) for name, cell in fields.items() if (column := column_of(name)) is not None]
            rows.append((line, dict(cells)))
            if len(rows[-1][1]) < len(cells):
                raise text.error(line, "two keys differ only in letter case or spacing")
    if not rows:
        raise Unreadable(f"{text.name} is empty")
    filled = ((line, [cells.get(column, "") for column in range(len(columns))]) for line, cells in rows)
    return Sheet(text, list(columns), rows[0][0], ",", filled, "point", unread=unread)


def _fields(text: Text, line: int, record: str) -> dict[str, str]:
    if fault := TOO_LONG if len(record) > LONGEST else text.fault(record):
        raise text.error(line, fault)
    try:
        return {name: _cell(value) for name, value in _decode_record(record).items()}
    except (ValueError, msgspec.DecodeError, RecursionError):
        pass
    try:
        # Python writes NaN for a missing value, and only its own parser takes that.
        fields = json.loads(whole_characters(text, line, record))
    except (ValueError, RecursionError) as error:
        cause = f"{error.msg} at character {error.pos + 1}" if isinstance(error, json.JSONDecodeError) else error
        raise text.error(line, f"{show(record)} is not valid JSON: {cause}") from None
    if not isinstance(fields, dict):
        raise text.error(line, f"{show(record)} is not a JSON object")
    return {name: cell_text(value) for name, value in fields.items()}


def _cell(value: msgspec.Raw) -> str:
    written = bytes(value)
    if written.startswith(b'"'):
        return msgspec.json.decode(written, type=str)
    return "" if written == b"null" else written.decode()
