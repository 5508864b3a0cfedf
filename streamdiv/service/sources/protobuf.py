"""Reads Protobuf into dicts, with the field names of the .proto file."""

import subprocess
import sys
import tempfile
from base64 import b64decode
from collections.abc import Callable, Mapping
from datetime import UTC
from decimal import Decimal
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import grpc_tools  # noqa: F401  # so that its absence is found with that of the rest of the extra
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from streamdiv.schema.errors import unknown

Reader = Callable[[bytes], Any]

# Confluent's serializers import these without registering them. The first only declares options.
_META, _DECIMAL = "confluent/meta.proto", "confluent/type/decimal.proto"


def registry_reader(schema: str, references: Mapping[str, str]) -> Reader:
    """For data that starts with Confluent's message indexes, which say which message of the file it is."""
    files = {name: FileDescriptorProto.FromString(b64decode(text)) for name, text in references.items()}
    files["(root)"] = FileDescriptorProto.FromString(b64decode(schema))
    pool = _pool_of(files)

    def read(data: bytes) -> Any:
        indexes, start = _message_indexes(data)
        root = files["(root)"]
        messages, names = root.message_type, [root.package] if root.package else []
        for index in indexes:
            if not 0 <= index < len(messages):
                raise ValueError(f"its schema has no message at the indexes {indexes}")
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return _read(message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names))), data[start:])

    return read


def file_reader(path: Path, message: str | None) -> Reader:
    """From a .proto file or a descriptor set. By default the message is the first of the file."""
    data = _compile(path) if path.suffix.lower() == ".proto" else path.read_bytes()
    files = list(FileDescriptorSet.FromString(data).file)
    pool = _pool_of({file.name: file for file in files})
    # protoc lists a file after those that it imports.
    known = [f"{file.package}.{each.name}".lstrip(".") for file in reversed(files) for each in file.message_type]
    if not known:
        raise ValueError("it defines no message")
    name = next((each for each in known if message in (None, each, each.rpartition(".")[2])), message)
    try:
        return partial(_read, message_factory.GetMessageClass(pool.FindMessageTypeByName(name)))
    except KeyError:
        raise ValueError(unknown("message", message, known)) from None


def _compile(path: Path) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "descriptors")
        protoc = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", "--include_imports", f"-o{output}"]
        done = subprocess.run([*protoc, f"./{path.name}"], cwd=path.parent, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(done.stderr.strip().partition("\n")[0])
        return output.read_bytes()


def _pool_of(files: Mapping[str, Any]) -> Any:
    pool, added = descriptor_pool.DescriptorPool(), set()

    def add(name: str) -> None:
        if name not in added:
            added.add(name)
            file = files[name] if name in files else _well_known(name)
            file.name = name
            for dependency in file.dependency:
                add(dependency)
            pool.Add(file)

    for name in files:
        add(name)
    return pool


def _well_known(name: str) -> Any:
    if name == _META:
        return FileDescriptorProto()
    if name == _DECIMAL:
        file = FileDescriptorProto(package="confluent.type", syntax="proto3")
        fields = file.message_type.add(name="Decimal").field
        for number, (field, kind) in enumerate((("value", "BYTES"), ("precision", "UINT32"), ("scale", "INT32")), 1):
            fields.add(name=field, number=number, type=f"TYPE_{kind}", label="LABEL_OPTIONAL")
        return file
    if not name.startswith(("google/protobuf/", "google/type/")):
        raise ValueError(f"it imports {name}, which is not given with it")
    module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
    return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)


def _message_indexes(data: bytes) -> tuple[list[int], int]:
    """A count and that many indexes, as zigzag varints, and where they end. A count of 0 stands for [0]."""
    numbers: list[int] = []
    number = shift = 0
    for at, byte in enumerate(data[:200]):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append(number >> 1 ^ -(number & 1))
            number = shift = 0
            if len(numbers) == numbers[0] + 1:
                return numbers[1:] or [0], at + 1
    raise ValueError("it does not start with message indexes")


def _read(kind: Any, data: bytes) -> Any:
    return _plain(kind.FromString(data))


def _plain(message: Any) -> Any:
    """Unlike Protobuf's own JSON form, this keeps 64-bit integers as numbers, and fields that have their default."""
    descriptor = message.DESCRIPTOR
    if descriptor.full_name == "google.protobuf.Timestamp":
        return message.ToDatetime(UTC)
    if descriptor.full_name == "confluent.type.Decimal":
        return Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return message.value
    if descriptor.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    return {field.name: _field(message, field) for field in descriptor.fields}


def _field(message: Any, field: Any) -> Any:
    value = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        inner = field.message_type.fields_by_name["value"]
        return {_map_key(key): _single(inner, value[key]) for key in value}
    if field.is_repeated:
        return [_single(field, each) for each in value]
    absent = field.has_presence and not field.has_default_value and not message.HasField(field.name)
    return None if absent else _single(field, value)


def _map_key(key: Any) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _single(field: Any, value: Any) -> Any:
    if field.message_type:
        return _plain(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
