"""intfloat/e5-small-v2, an embedding model whose cosines all lie between about 0.7 and 1.

The product runs only ONNX files. This is the same BERT in NumPy, read from the model's safetensors file.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
from huggingface_hub import snapshot_download
from scipy.special import erf
from tokenizers import Tokenizer

LAYERS = HEADS = 12


@cache
def _model():
    folder = Path(snapshot_download("intfloat/e5-small-v2", allow_patterns=["model.safetensors", "tokenizer.json"]))
    data = (folder / "model.safetensors").read_bytes()
    start = 8 + int.from_bytes(data[:8], "little")
    weights = {
        name: np.frombuffer(data[start + entry["data_offsets"][0] : start + entry["data_offsets"][1]], "<f4").reshape(
            entry["shape"]
        )
        for name, entry in json.loads(data[8:start]).items()
        if entry.get("dtype") == "F32"
    }
    return Tokenizer.from_file(folder / "tokenizer.json").compile(), weights


def _forward(ids, weights):
    def dense(name, x):
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def norm(name, x):
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-12)
        return x * weights[f"{name}.LayerNorm.weight"] + weights[f"{name}.LayerNorm.bias"]

    texts, length = ids.shape
    words, places, kinds = (
        weights[f"embeddings.{name}_embeddings.weight"] for name in ("word", "position", "token_type")
    )
    x = norm("embeddings", words[ids] + places[:length] + kinds[0]).reshape(texts * length, -1)
    for layer in (f"encoder.layer.{number}" for number in range(LAYERS)):
        query, key, value = (
            dense(f"{layer}.attention.self.{name}", x).reshape(texts, length, HEADS, -1).swapaxes(1, 2)
            for name in ("query", "key", "value")
        )
        scores = query @ key.swapaxes(2, 3) / query.shape[-1] ** 0.5
        attention = np.exp(scores - scores.max(-1, keepdims=True))
        mixed = (attention / attention.sum(-1, keepdims=True) @ value).swapaxes(1, 2).reshape(x.shape)
        x = norm(f"{layer}.attention.output", x + dense(f"{layer}.attention.output.dense", mixed))
        inner = dense(f"{layer}.intermediate.dense", x)
        x = norm(f"{layer}.output", x + dense(f"{layer}.output.dense", inner * (1 + erf(inner / 2**0.5)) / 2))
    return x.reshape(texts, length, -1).mean(axis=1)


def embed(texts):
    """Vectors of length 1. Texts with the same number of tokens go together, so nothing is padded."""
    tokenizer, weights = _model()
    ids = [tokenizer.encode_batch([text])[0].ids[:512] for text in texts]
    vectors = np.empty((len(texts), 384), np.float32)
    for length in set(map(len, ids)):
        rows = [row for row, tokens in enumerate(ids) if len(tokens) == length]
        vectors[rows] = _forward(np.array([ids[row] for row in rows]), weights)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
