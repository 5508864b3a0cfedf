"""Reads a change log in any of its forms, one entry at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from streamdiv.lab.files.binary import binary_sheet
from streamdiv.lab.files.cells import DecimalMark
from streamdiv.lab.files.change_rows import COUNTS, FIELDS, TIMES, ChangeRows, header_score
from streamdiv.lab.files.delimited import delimited_sheet
from streamdiv.lab.files.records import LONGEST, read_records, sniff, whole_characters
from streamdiv.lab.files.sheets import Sheet, column_key
from streamdiv.lab.files.times import DateOrder, Times
from streamdiv.schema.changes import Change
from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.exported import EXPORT_LINES, AnyExportLine, ExportLine
from streamdiv.schema.text import Text, Unreadable

Content = Change | AnyExportLine

_decode = msgspec.json.Decoder(Content).decode
_decode_fields = msgspec.json.Decoder(dict[str, Any]).decode
_NOT_DECODED = (ValueError, msgspec.DecodeError, RecursionError)


class Entry(msgspec.Struct, gc=False):
    """One change of a log: its line, its JSON as UTF-8, and what that says or why it is rejected."""

    number: int
    raw: bytes
    content: Content | Rejected
    # Where it stands, if the line's number does not say.
    origin: str | None = None

    @property
    def place(self) -> str:
        return self.origin or f"line {self.number}"


def read_entries(
    text: Text,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    sheet: str | None = None,
    facets: Sequence[str] = (),
) -> Iterator[Entry]:
    """A bad change is an entry like any other. Only a fault that hides where changes start raises Unreadable."""
    times = Times(text, dates)
    if text.binary:
        yield from _table_entries(binary_sheet(text, header_score, sheet), times, decimal, facets)
        return
    layout, pieces = sniff(text)
    if layout == "delimited":
        yield from _table_entries(delimited_sheet(text, pieces, header_score), times, decimal, facets)
        return
    if facets:
        raise Unreadable(f"{text.name} is JSON, and --facet names a column of a table; give each upsert its facets")
    for line, place, written in read_records(text, layout, pieces, lambda name: column_key(name) in FIELDS):
        record = written.replace("\n", " ")
        try:
            raw = record.encode()
            entry = Entry(line, raw, _decode_current(raw))
        except _NOT_DECODED:
            entry = _second_look(text, times, line, record)
        if place:
            entry.origin = f"line {line}, change {place}"
        yield entry


def _decode_current(raw: bytes) -> Content:
    if len(raw) > LONGEST:
        raise ValueError
    content: Content = _decode(raw)
    if isinstance(content, ExportLine) and content.version != content.VERSION:
        raise ValueError
    return content


def _second_look(text: Text, times: Times, line: int, record: str) -> Entry:
    """Mend what is only spelled another way, or else find the reason."""
    # Bytes that could not be decoded stay invalid, so that no one downstream takes the change.
    raw = record.encode(errors="surrogatepass")
    try:
        if fault := text.fault(record):
            raise Rejected(fault)
        if len(raw) > LONGEST:
            raise Rejected(f"the change is longer than the limit message_bytes, {LONGEST:,}")
        fields, raw = None, whole_characters(text, line, record).encode()
        with suppress(*_NOT_DECODED):
            fields = _respell(_decode_fields(raw))
        if fields is not None:
            _refuse_exported(fields)
            for name in TIMES:
                if isinstance(time := fields.get(name), str):
                    fields[name] = (
                        float(time) if time.replace(".", "", 1).isdecimal() else times.seconds(time, line, name)
                    )
            mended = msgspec.json.encode(fields)
            return Entry(line, mended, decode_change(mended))
        return Entry(line, raw, decode_change(raw))
    except Rejected as error:
        return Entry(line, raw, error)


def _respell(fields: dict[str, Any]) -> dict[str, Any]:
    """Field names and the type in any letter case, stray spaces, and 3.0 for 3 as pandas writes it."""
    tidy = {column_key(name): value for name, value in fields.items()}
    if len(tidy) < len(fields):
        return fields
    if isinstance(tidy.get("type"), str):
        tidy["type"] = tidy["type"].strip().lower()
    for name in COUNTS:
        if isinstance(tidy.get(name), float) and tidy[name].is_integer():
            tidy[name] = int(tidy[name])
    if isinstance(tidy.get("events"), list):
        tidy["events"] = [_respell(event) if isinstance(event, dict) else event for event in tidy["events"]]
    return tidy


def _refuse_exported(fields: dict[str, Any]) -> None:
    if isinstance(kind := fields.get("type"), str) and (line := EXPORT_LINES.get(kind)):
        if (version := fields.get("version")) != line.VERSION:
            raise Rejected(f"this {kind} line has version {show(version)}; this release reads {line.VERSION}")
        raise Rejected(f"this {kind} line is not as `streamdiv export` wrote it")


def _table_entries(sheet: Sheet, times: Times, decimal: DecimalMark | None, facets: Sequence[str]) -> Iterator[Entry]:
    rows = ChangeRows(sheet, times, decimal, facets)
    for line, cells in sheet.rows:
        try:
            raw = msgspec.json.encode(rows.change(line, cells))
            entry = Entry(line, raw, decode_change(raw))
        except Rejected as error:
            entry = Entry(line, sheet.delimiter.join(cells).encode(errors="replace"), error)
        if sheet.text.binary:
            entry.origin = f"row {line}"
        yield entry
