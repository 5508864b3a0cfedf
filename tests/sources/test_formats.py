"""Avro, Protobuf and JSON as confluent-kafka's serializers write them, with a stand-in for the registry."""

import json
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal
from importlib import import_module

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.secret import Secret
from streamdiv.service.sources.registry import RegistryUnavailable
from streamdiv.service.sources.source import SourceRecord
from tests.sources.registry import Registry
from tests.sources.support import CLICK, ECHO, avro_writer, echoed, make_source

AVRO, PROTOBUF = f'format = "avro"\n{ECHO}', f'format = "protobuf"\n{ECHO}'
A_CLICK = {"article_id": "a1", "ts": 1370047196699}
AS_SEEN = {"article_id": "a1", "ts": "2013-06-01T00:39:56.699000Z"}

PROTOS = {
    "shop_money.proto": 'syntax = "proto3"; package shop; message Price { int64 cents = 1; }',
    "shop_goods.proto": """syntax = "proto3"; package shop; import "shop_money.proto";
        message Goods { uint64 goods_id = 1; Price price = 2; }""",
    "shop_events.proto": """syntax = "proto3"; package shop;
        import "shop_goods.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
        message View { string page = 1; }
        message Sale {
            enum Kind { NEW = 0; USED = 1; }
            message Refund { int32 count = 1; }
            Goods goods = 1; Kind kind = 2; google.protobuf.Timestamp at = 3; repeated string tags = 4;
            map<int32, Goods> extras = 5; optional string note = 6; google.protobuf.Int64Value stock = 7;
        }""",
}
A_SALE = {
    "goods": {"goods_id": 2**63 + 1, "price": {"cents": 250}},
    "kind": "NEW",
    "at": "2020-01-01T00:00:00Z",
    "tags": ["x"],
    "extras": {"3": {"goods_id": 0, "price": None}},
    "note": None,
    "stock": 4,
}


@pytest.fixture(scope="module")
def protos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protos")
    for name, text in PROTOS.items():
        (folder / name).write_text(text)
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--python_out=.", "--include_imports", "-oshop.desc"]
    subprocess.run([*protoc, *PROTOS], cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        events = import_module("shop_events_pb2")
    at = datetime(2020, 1, 1, tzinfo=UTC)
    return folder, events, events.Sale(goods=A_SALE["goods"], at=at, tags=["x"], extras={3: {}}, stock={"value": 4})


def write_protobuf(registry, message, field="value"):
    return ProtobufSerializer(type(message), registry.client())(message, SerializationContext("sales", field))


async def test_each_avro_record_is_read_with_its_own_schema_which_is_fetched_once(tmp_path, registry):
    later = CLICK | {"fields": [{"name": "weight", "type": "double", "default": 1}, *CLICK["fields"]]}
    old, new = avro_writer(registry.client(), CLICK)(A_CLICK), avro_writer(registry.client(), later)(A_CLICK)
    registry.requests.clear()
    seen = await echoed(make_source(tmp_path, AVRO, registry), old, new, old, new, SourceRecord(None))
    assert seen == [AS_SEEN, AS_SEEN | {"weight": 1}] * 2 + [None]
    assert registry.requests == ["GET /schemas/ids/1", "GET /schemas/ids/2"]


async def test_avro_references_and_logical_types(tmp_path, registry):
    client = registry.client()
    amount = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    price = {"type": "record", "name": "shop.Price", "fields": [{"name": "amount", "type": amount}]}
    fields = [{"name": "id", "type": "long"}, {"name": "price", "type": "shop.Price"}, {"name": "raw", "type": "bytes"}]
    sale = {"type": "record", "name": "shop.Sale", "fields": fields}
    client.register_schema("shop/price", Schema(json.dumps(price), "AVRO"))
    to_price = SchemaReference("shop.Price", "shop/price", 1)
    client.register_schema("sale", Schema(json.dumps(sale), "AVRO", [to_price]))
    # A union of references is how one topic carries several kinds of event.
    union = Schema('["shop.Price", "shop.Sale"]', "AVRO", [SchemaReference("shop.Sale", "sale", 1), to_price])
    record = avro_writer(client, union)({"id": 2**62 + 1, "price": {"amount": Decimal("2.50")}, "raw": b"\xff"})
    seen = await echoed(make_source(tmp_path, AVRO, registry), record)
    assert seen == [{"id": 2**62 + 1, "price": {"amount": 2.5}, "raw": "/w=="}]


async def test_a_schema_id_in_a_header(tmp_path, registry):
    headers, settings = [], {"schema.id.serializer": header_schema_id_serializer}
    value = avro_writer(registry.client(), CLICK, settings=settings)(A_CLICK, headers)
    assert headers
    assert await echoed(make_source(tmp_path, AVRO, registry), SourceRecord(value, headers=headers)) == [AS_SEEN]


async def test_keys_are_decoded_where_they_can_be(tmp_path, registry, protos):
    client = registry.client()
    schema = {"type": "record", "name": "Key", "fields": [{"name": "id", "type": "long"}]}
    keys = [avro_writer(client, schema, "key")({"id": 5}), write_protobuf(registry, protos[1].View(page="p"), "key")]
    records = [SourceRecord(None, key) for key in (*keys, b"plain", b"\0\0\0\0\0\0\0A")]
    seen = await echoed(make_source(tmp_path, AVRO, registry), *records, part="key")
    assert seen == [{"id": 5}, {"page": "p"}, "plain", "\0\0\0\0\0\0\0A"]


async def test_protobuf_with_references_and_message_indexes(tmp_path, registry, protos):
    _, events, sale = protos
    records = [write_protobuf(registry, each) for each in (sale, events.View(), events.Sale.Refund(count=2))]
    seen = await echoed(make_source(tmp_path, PROTOBUF, registry), *records)
    assert seen == [A_SALE, {"page": ""}, {"count": 2}]


async def test_protobuf_imports_that_serializers_do_not_register(tmp_path, registry):
    imports = {
        "confluent/meta.proto": "confluent_kafka.schema_registry.confluent.meta_pb2",
        "confluent/type/decimal.proto": "confluent_kafka.schema_registry.confluent.type.decimal_pb2",
        "google/type/latlng.proto": "google.type.latlng_pb2",
    }
    for module in imports.values():
        import_module(module)
    file = descriptor_pb2.FileDescriptorProto(name="offer.proto", syntax="proto3", dependency=imports)
    fields = file.message_type.add(name="Offer").field
    fields.add(name="price", number=1, type_name=".confluent.type.Decimal", type="TYPE_MESSAGE")
    fields.add(name="place", number=2, type_name=".google.type.LatLng", type="TYPE_MESSAGE")
    added = descriptor_pool.Default().AddSerializedFile(file.SerializeToString())
    kind = message_factory.GetMessageClass(added.message_types_by_name["Offer"])
    record = write_protobuf(registry, kind(price={"value": b"\xff\x06", "scale": 2}, place={"latitude": 1.5}))
    seen = await echoed(make_source(tmp_path, PROTOBUF, registry), record)
    assert seen == [{"price": -2.5, "place": {"latitude": 1.5, "longitude": 0}}]


async def test_framed_json_needs_no_registry(tmp_path, registry):
    serializer = JSONSerializer('{"title": "Click", "type": "object"}', registry.client())
    record = serializer(A_CLICK, SerializationContext("clicks", "value"))
    assert await echoed(make_source(tmp_path, ECHO), record, b"\xef\xbb\xbf{}") == [A_CLICK, {}]


async def test_an_avro_schema_file_serves_a_topic_without_framing(tmp_path, registry):
    (tmp_path / "click.avsc").write_text(json.dumps(CLICK), encoding="utf-16")
    bare = avro_writer(registry.client(), CLICK)(A_CLICK)[5:]
    good, long = await echoed(make_source(tmp_path, f'schema = "click.avsc"\n{AVRO}'), bare, bare + b"x")
    assert good == AS_SEEN
    assert long == "not valid avro: 1 of its 10 bytes are left over"


@pytest.mark.parametrize(("file", "message"), [("shop_events.proto", "Sale"), ("shop.desc", "shop.Sale")])
async def test_a_protobuf_schema_file_serves_a_topic_without_framing(protos, file, message):
    folder, _, sale = protos
    source = make_source(folder, f'schema = "{file}"\nmessage = "{message}"\n{PROTOBUF}')
    assert await echoed(source, sale.SerializeToString()) == [A_SALE]


def test_a_faulty_protobuf_schema_file_is_refused(protos):
    folder = protos[0]
    with pytest.raises(StreamdivError, match=r'unknown message "Sael"; the nearest valid one is "shop.Sale"'):
        make_source(folder, f'schema = "shop.desc"\nmessage = "Sael"\n{PROTOBUF}')
    (folder / "bad.proto").write_text('syntax = "proto3";\nmessage A { strin b = 1; }')
    with pytest.raises(StreamdivError, match=r'bad.proto:2:\d+: "strin" is not defined'):
        make_source(folder, f'schema = "bad.proto"\n{PROTOBUF}')


async def test_records_that_cannot_be_decoded_are_rejected_and_the_rest_go_on(tmp_path, registry, protos):
    good, sale = avro_writer(registry.client(), CLICK)(A_CLICK), write_protobuf(registry, protos[2])
    unknown = b"\0\0\0\0\x63" + good[5:]
    records = b"{}", b"", good[:-3], unknown, unknown, sale[:5] + b"\x02\x10", sale[:-1], good
    reasons = await echoed(make_source(tmp_path, AVRO, registry), *records)
    assert reasons.pop() == AS_SEEN
    wanted = (
        *["is not Confluent's framing"] * 2,
        "not valid avro",
        *["has no schema 99"] * 2,
        "indexes [8]",
        "not valid",
    )
    assert all(part in reason for part, reason in zip(wanted, reasons, strict=True)), reasons
    assert registry.requests.count("GET /schemas/ids/99") == 1


@pytest.mark.parametrize(
    "failure",
    [(500, {"error_code": 50001}), (429, "slow down"), (403, {}), (404, {"error_code": 404}), (200, "a login page")],
)
async def test_a_registry_in_trouble_rejects_nothing(tmp_path, registry, failure):
    record, source = avro_writer(registry.client(), CLICK)(A_CLICK), make_source(tmp_path, AVRO, registry)
    registry.failure = failure
    for each in (SourceRecord(record), SourceRecord(None, record)):
        with pytest.raises(RegistryUnavailable, match=f"answered with {failure[0]}"):
            await echoed(source, each)
    registry.failure = None
    assert await echoed(source, record) == [AS_SEEN]


async def test_a_registry_that_is_gone_or_gives_only_proto_text_rejects_nothing(tmp_path, protos):
    with Registry() as registry:
        record, source = write_protobuf(registry, protos[2]), make_source(tmp_path, PROTOBUF, registry)
        registry.serializes = False
        with pytest.raises(RegistryUnavailable, match="format=serialized"):
            await echoed(source, record)
    with pytest.raises(RegistryUnavailable, match="Cannot connect"):
        await echoed(source, record)


@pytest.fixture
def certificate(tmp_path):
    files = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry -addext"
    command = [*request.split(), "subjectAltName=IP:127.0.0.1", "-out", files[0], "-keyout", files[1]]
    subprocess.run(command, check=True, capture_output=True)
    return files


async def test_basic_authentication_and_tls(tmp_path, certificate):
    with Registry("reader:s3cret", certificate) as registry:
        client = registry.client({"ssl.ca.location": str(certificate[0]), "basic.auth.user.info": registry.login})
        record = avro_writer(client, CLICK)(A_CLICK)
        access = {"ca": certificate[0], "username": "reader", "password": Secret("s3cret")}
        assert await echoed(make_source(tmp_path, AVRO, registry, **access), record) == [AS_SEEN]
        for change, cause in (({"ca": None}, "certificate verify failed"), ({"password": Secret("wrong")}, "401")):
            with pytest.raises(RegistryUnavailable, match=cause) as refusal:
                await echoed(make_source(tmp_path, AVRO, registry, **access | change), record)
            assert "wrong" not in str(refusal.value)
