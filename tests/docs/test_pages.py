"""The manual's Python examples run, its links lead somewhere, and its reference tables agree with the code."""

import inspect
import json
import re
from importlib import import_module

import msgspec
import pytest

import streamdiv
from streamdiv.cli.main import COMMANDS
from streamdiv.problem.coverage import AnyTerm
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.metrics import METRICS
from streamdiv.schema.changes import Change, Envelope
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS
from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text()


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


def rows(text, header):
    """The cells of the first table that starts with `header`."""
    lines = text[text.index(f"| {header} |") :].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def quoted(cell):
    return re.findall(r"`([^`]+)`", cell)


# The recipes in files.md need public data, and run in tests/lab.
@pytest.mark.parametrize(
    "path",
    [path for path in PAGES if "```python" in path.read_text() and path.name != "files.md"],
    ids=lambda p: p.name,
)
def test_python_examples_run(path):
    names, registered = {"__name__": __name__}, dict(MEASURES)
    try:
        for code in blocks(path.read_text(), "python"):
            exec(compile(code, path, "exec"), names)
    finally:
        for name in MEASURES.keys() - registered:
            del MEASURES[name]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert all(f"(docs/{path.name})" in PAGES[0].read_text() for path in PAGES[1:])


def test_every_option_that_the_manual_names_exists():
    commands = [import_module(f"streamdiv.cli.{name}").command for name in COMMANDS]
    known = {flag for command in commands for option in command.params for flag in option.opts + option.secondary_opts}
    # Docker's, and families of options.
    known |= {"--help", "--build-arg", "--kafka-", "--max-queue", "--max-select"}
    for path in PAGES:
        if path.name != "benchmarks.md":
            assert set(re.findall(r"`(--[a-z-]+)", path.read_text())) <= known, path.name


def test_the_table_of_settings():
    table = {quoted(name)[0]: (default, meaning) for name, default, meaning in rows(page("settings.md"), "name")}
    defaults = msgspec.to_builtins(Settings())
    assert list(table) == list(defaults)
    for name, default in defaults.items():
        written = table[name][0].strip("`") or "null"
        assert (written if isinstance(default, str) else json.loads(written)) == default
    for name, known in {"measure": MEASURES, "metric": METRICS, "algorithm": ALGORITHMS}.items():
        assert set(quoted(table[name][1])) == set(known)
    assert {quoted(row[0])[0] for row in rows(page("algorithms.md"), "`algorithm`")} == set(ALGORITHMS)
    terms = {term.__struct_config__.tag: set(term.__struct_fields__) for term in AnyTerm.__args__}
    assert {quoted(r[0])[0]: {"weight", *quoted(r[1])} for r in rows(page("settings.md"), "`kind`")} == terms


def test_the_tables_of_changes_and_selections():
    text = page("changes.md")
    fields = {
        kind.__struct_config__.tag: [name for name in kind.__struct_fields__ if name not in Envelope.__struct_fields__]
        for kind in Change.__args__
    }
    assert {quoted(row[0])[0]: quoted(row[1]) for row in rows(text, "type")} == fields | {"configure": []}
    listed = [name for row in rows(text[text.index("## Selections") :], "field") for name in quoted(row[0])]
    assert listed == list(streamdiv.Selection.__struct_encode_fields__)


def test_the_example_of_a_selection():
    pool, text = streamdiv.Pool(), page("changes.md")
    for line in blocks(text, "jsonl")[0].splitlines():
        pool.apply(json.loads(line))
        selection = msgspec.to_builtins(pool.optimize())
    assert json.loads(blocks(text, "json")[0]) == selection | {"bound": round(selection["bound"], 6)}


def test_the_table_of_calls():
    written = {quoted(row[0])[0] for row in rows(page("python.md"), "call")}
    methods = {name: getattr(streamdiv.Pool, name) for name in dir(streamdiv.Pool) if not name.startswith("_")}
    signatures = set()
    for name, function in (methods | {"Pool": streamdiv.Pool}).items():
        given = inspect.signature(function).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in given if each.name != "self"])
        signatures.add(f"{name}{bare}")
    assert written == signatures
