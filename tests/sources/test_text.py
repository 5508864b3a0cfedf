"""Texts become vectors, with the real default model."""

import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
from huggingface_hub import hf_hub_download

from streamdiv.schema.errors import Rejected, StreamdivError
from streamdiv.schema.limits import DEFAULT_LIMITS, Limits
from streamdiv.service.sources.embedding import Embedder
from streamdiv.service.sources.model import DEFAULT_MODEL, load_model, pool_tokens
from streamdiv.service.sources.text import embed_raw
from tests.support import needs
from tests.support.daemon import run_streamdiv

TEXTS = ["A cat sleeps", "Parliament passes the budget after a long night of votes", "The kitten is asleep"]


@pytest.fixture
def folder(model, tmp_path):
    """The default model as a user's own folder, to which a test adds settings."""
    for name in ("onnx/model.onnx", "tokenizer.json"):
        (tmp_path / Path(name).name).symlink_to(hf_hub_download(DEFAULT_MODEL, name, local_files_only=True))
    (tmp_path / "1_Pooling").mkdir()
    return tmp_path


def test_the_queries_of_ambient_agree_with_the_published_vectors(model):
    data = needs.shared("data/ambient")
    queries = [line.split("\t")[1] for line in (data / "topics.txt").read_text().splitlines()[1:]]
    theirs = np.load(data / "vectors.npz")["topics"].astype(float)
    cosines = (model.encode(queries) * theirs).sum(axis=1) / np.linalg.norm(theirs, axis=1)
    print(f"least cosine of {len(queries)}: {cosines.min():.5f}")
    assert cosines.min() >= 0.99


def test_a_vector_has_length_1_and_does_not_depend_on_its_batch(model):
    together = model.encode([*TEXTS, TEXTS[0], "long " * 1_000_000])
    assert np.allclose(together[:4], [model.encode([text])[0] for text in (*TEXTS, TEXTS[0])], atol=1e-5)
    assert np.allclose(np.linalg.norm(together, axis=1), 1)
    assert together[0] @ together[2] > together[0] @ together[1] + 0.4


def test_a_folder_is_pooled_as_its_own_files_say(model, folder):
    (folder / "1_Pooling/config.json").write_text('{"pooling_mode_cls_token": true, "pooling_mode_mean_tokens": false}')
    own = load_model(str(folder)).encode(TEXTS)
    assert np.allclose(own, load_model(pooling="cls").encode(TEXTS), atol=1e-5)
    assert not np.allclose(own, model.encode(TEXTS), atol=1e-2)


@pytest.mark.parametrize(("pooling", "vector"), [("mean", [2, 3]), ("cls", [1, 4]), ("last", [3, 2]), ("max", [3, 4])])
def test_padding_takes_no_part_in_pooling(pooling, vector):
    assert pool_tokens(np.array([[[1, 4], [3, 2], [9, 9]]]), np.array([[1, 1, 0]]), pooling).tolist() == [vector]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("1_Pooling/config.json", '{"pooling_mode_weightedmean_tokens": true}', "its pooling, weightedmean_tokens"),
        ("modules.json", '[{"type": "sentence_transformers.models.Dense"}]', "Dense is not part of its ONNX file"),
        ("model.onnx", None, "it has neither onnx/model.onnx nor model.onnx"),
        ("model.onnx", "not a network", "cannot be used"),
    ],
)
def test_a_model_that_would_give_wrong_vectors_or_none_is_refused(folder, name, content, message):
    (folder / name).unlink(missing_ok=True)
    if content:
        (folder / name).write_text(content)
    with pytest.raises(StreamdivError, match=message):
        load_model(str(folder))


def test_a_missing_folder_is_not_looked_for_on_the_hub(tmp_path):
    with pytest.raises(StreamdivError, match="there is no such folder"):
        load_model(str(tmp_path / "absent"))


async def test_repeated_texts_are_embedded_once(model):
    embedder = Embedder(model)
    first, second = await embedder.embed([*TEXTS, TEXTS[0]]), await embedder.embed(TEXTS[::-1])
    assert (second == first[2::-1]).all()
    assert (embedder.computed, embedder.cached) == (3, 4)


async def test_a_short_text_does_not_wait_for_a_backlog(model):
    embedder = Embedder(model)
    backlog = asyncio.create_task(embedder.embed([f"{TEXTS[1]} {number}" for number in range(2000)]))
    await asyncio.sleep(0)
    await embedder.embed(["a query"])
    assert embedder.computed < 200
    backlog.cancel()


async def test_the_texts_of_native_changes_become_vectors_and_nothing_else_is_touched(model):
    upsert = {"type": "upsert", "item": 2**64 + 1, "text": TEXTS[0]}
    changes = [
        {"type": "upsert", "item": 1, "meta": {"text": "kept"}},
        upsert,
        {"type": "batch", "events": [{"type": "optimize"}, upsert | {"text": TEXTS[1]}]},
        upsert | {"vector": [1]},
        upsert | {"text": None},
        {"type": "batch", "events": [upsert | {"text": " "}]},
        upsert | {"relevance": "high"},
    ]
    embedder, raws = Embedder(model), [*(json.dumps(each).encode() for each in changes), b'{"text"', b'["text"]', None]
    found = await embed_raw(embedder, raws, DEFAULT_LIMITS)
    single, batch = json.loads(found.pop(1)), json.loads(found.pop(2))
    assert np.allclose([single.pop("vector"), batch["events"][1].pop("vector")], model.encode(TEXTS[:2]), atol=1e-5)
    assert single == batch["events"][1] == {"type": "upsert", "item": 2**64 + 1}
    assert {at: str(error).split()[0] for at, error in found.items()} == {
        3: "text",
        4: "text:",
        5: "events[0].text:",
        6: "relevance:",
    }
    assert embedder.computed == 2
    (error,) = (await embed_raw(embedder, raws[1:2], Limits(message_bytes=1000))).values()
    assert isinstance(error, Rejected) and "message_bytes" in str(error)


def test_select_takes_its_vectors_from_a_column_of_text(model, tmp_path):
    (tmp_path / "news.csv").write_text(f"item,relevance,headline\na,1,{TEXTS[0]}\nb,0.8,{TEXTS[1]}\nc,0.9,{TEXTS[2]}\n")
    done = run_streamdiv("select", tmp_path / "news.csv", "--text", "headline", "--set", "k=2", "--json")
    assert json.loads(done.stdout)["items"] == ["a", "b"], done.stderr
