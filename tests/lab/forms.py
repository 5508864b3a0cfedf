"""The ways in which people save one and the same file."""

import codecs
import csv
import gzip
import io
import re
import unicodedata

# From text to bytes. These apply to every reader.
ENCODED = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
    "gzip of utf-16 with crlf": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


def delimited(rows, delimiter=",", **dialect):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, lineterminator="\n", **dialect).writerows(rows)
    return file.getvalue()


def decimal_commas(rows):
    return [[cell.replace(".", ",") if re.fullmatch(r"-?\d+\.\d+", cell) else cell for cell in row] for row in rows]


# From rows to text. These apply to every reader of tables.
LAID_OUT = {
    "tabs": lambda rows: delimited(rows, "\t"),
    "bars": lambda rows: delimited(rows, "|"),
    "semicolons": lambda rows: delimited(rows, ";"),
    "semicolons with decimal commas": lambda rows: delimited(decimal_commas(rows), ";"),
    "quoted decimal commas": lambda rows: delimited(decimal_commas(rows)),
    "all quoted": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL),
    "header in capitals": lambda rows: delimited([[name.upper() for name in rows[0]], *rows[1:]]),
    "spaces in the header": lambda rows: delimited([[f" {name}\xa0" for name in rows[0]], *rows[1:]]),
    "spaces around cells": lambda rows: delimited([[f" {cell} " for cell in row] for row in rows]),
    "a title above": lambda rows: 'Weekly "best" list, 2026; draft\nItem,all of them\n\n' + delimited(rows),
    "a separator hint": lambda rows: "sep=;\n" + delimited(rows, ";"),
    "empty rows": lambda rows: delimited([part for row in rows for part in (row, [""] * len(row))]),
    "an empty last column": lambda rows: delimited([[*row, ""] for row in rows]),
    "in a code fence": lambda rows: f"Here it is:\n\n```csv\n{delimited(rows)}```\n",
    "a repeated header": lambda rows: delimited([*rows[:2], rows[0], *rows[2:]]),
    "accents as macOS stores them": lambda rows: unicodedata.normalize("NFD", delimited(rows)),
}

TABLE_FORMS = {name: lambda rows, form=form: form(delimited(rows)) for name, form in ENCODED.items()} | {
    name: lambda rows, form=form: form(rows).encode() for name, form in LAID_OUT.items()
}
