"""The tables in docs/operations.md that come from the code. `python -m tests.service.tables` rewrites them."""

import re

from streamdiv.service.config.loading import all_options
from tests.support.needs import ROOT

PAGE = ROOT / "docs" / "operations.md"


def shown(option):
    if option.default is None or option.default is False:
        return ""
    if option.name.endswith("bytes") and option.default % 1024 == 0:
        return f"{option.default // 2**20} MiB" if option.default % 2**20 == 0 else f"{option.default // 1024} KiB"
    return f"`{option.default}`" if isinstance(option.default, str) else f"{option.default:,}"


def option_rows(limits):
    for option in all_options().values():
        if (option.group == "max") == limits:
            choices = f" One of {option.metavar.replace('|', ', ')}." if "|" in option.metavar else ""
            yield f"`{option.flag}`", shown(option), option.help + choices


def rewritten(text):
    """Each table is known by its header."""
    for header, rows in {
        "| option | default | meaning |": option_rows(limits=False),
        "| limit | default | on |": option_rows(limits=True),
    }.items():
        lines = [header, "| --- | --- | --- |", *(f"| {' | '.join(row)} |" for row in rows)]
        old = re.search(rf"{re.escape(header)}\n(\|.*\n)*", text)[0]
        text = text.replace(old, "\n".join(lines) + "\n")
    return text


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text()))
