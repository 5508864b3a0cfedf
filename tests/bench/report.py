"""Prints benchmark figures as Markdown, ready for docs/benchmarks.md."""

import sys

FULL = "--full" in sys.argv


def table(header, rows):
    """Print each row as soon as it is measured."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
