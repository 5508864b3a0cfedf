"""The presets' values are a promise, and the manual states them."""

import json
import re

import pytest

from streamdiv.schema.presets import PRESETS
from tests.support.needs import ROOT


def spelt(name, value):
    if name == "coverage":
        return ", ".join(f"`{term['kind']}` with weight {term['weight']} among {term['among']}" for term in value)
    return f"`{name}` {value if isinstance(value, str) else json.dumps(value)}"


@pytest.mark.parametrize("preset", PRESETS)
def test_the_manual_gives_each_presets_values(preset):
    row = re.search(rf"^\| `{preset}` \| .* \| (.*) \|$", (ROOT / "docs/settings.md").read_text(), re.MULTILINE)
    assert row[1] == ", ".join(spelt(*setting) for setting in PRESETS[preset].items())
