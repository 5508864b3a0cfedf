"""Reads Avro. Each record is read with the schema that it was written with, so schemas may evolve freely."""

import json
from collections.abc import Callable, Iterable
from io import BytesIO
from typing import Any

import fastavro


def reader(schema: str, references: Iterable[str] = ()) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for text in references:
        fastavro.parse_schema(json.loads(text), named)
    # fastavro keeps the referenced types only with a record. One with a single field is encoded just as that field is.
    wrapper = {"type": "record", "name": "_Wrapper", "fields": [{"name": "value", "type": json.loads(schema)}]}
    parsed = fastavro.parse_schema(wrapper, named)

    def read(data: bytes) -> Any:
        stream = BytesIO(data)
        record: Any = fastavro.schemaless_reader(stream, parsed, None)
        # Avro has no tags, so bytes that are left over are the only sign of a wrong schema.
        if left := len(data) - stream.tell():
            raise ValueError(f"{left:,} of its {len(data):,} bytes are left over")
        return record["value"]

    return read
