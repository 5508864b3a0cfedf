"""`python -m tests.live.schema_files` rewrites the JSON Schemas under docs/ from the code."""

from streamdiv.service.web.schemas import SCHEMAS, encoded
from tests.support.needs import ROOT

FOLDER = ROOT / "docs" / "schemas"

if __name__ == "__main__":
    for name in SCHEMAS:
        (FOLDER / name).write_bytes(encoded(name) + b"\n")
