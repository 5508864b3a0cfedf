"""A sentence model in ONNX form, laid out as sentence-transformers or Optimum saves one."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdiv.extras import needs_extra
from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.config.sources import DEFAULT_MODEL
from streamdiv.service.runtime.machine import cpu_count

Vectors = NDArray[np.float32]

_NETWORKS = ("onnx/model.onnx", "model.onnx")
_SETTINGS = ("tokenizer_config.json", "sentence_bert_config.json", "modules.json", "1_Pooling/config.json")
# The flags of sentence-transformers' pooling file. Vectors are scaled to length 1, so the two means are the same.
_POOLINGS = {
    "mean_tokens": "mean",
    "mean_sqrt_len_tokens": "mean",
    "cls_token": "cls",
    "max_tokens": "max",
    "lasttoken": "last",
}
_MOST_TOKENS = 512
# A text is cut to this many letters for each token that the model reads, so a huge one costs no more than a long one.
_LETTERS_A_TOKEN = 32
# Small enough that a batch takes about a tenth of a second, which is how long another caller may have to wait.
_BATCH_LETTERS = 2000


class Model:
    """Gives vectors of length 1. Its methods block, and may be called from any thread."""

    def __init__(self, folder: Path, pooling: str | None, threads: int) -> None:
        import onnxruntime
        from tokenizers import Padding, Tokenizer, Truncation

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 3
        # Idle threads would otherwise spin, and take their cores from the rounds.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self._session = onnxruntime.InferenceSession(str(_network(folder)), options, ["CPUExecutionProvider"])
        self._inputs = [each.name for each in self._session.get_inputs()]
        outputs = [each.name for each in self._session.get_outputs()]
        self._output = "sentence_embedding" if "sentence_embedding" in outputs and not pooling else outputs[0]
        self._pooling = pooling or ("" if self._output == "sentence_embedding" else _own_pooling(folder))

        tokens = _settings(folder, "sentence_bert_config.json").get("max_seq_length") or min(
            _settings(folder, "tokenizer_config.json").get("model_max_length", _MOST_TOKENS), _MOST_TOKENS
        )
        self.most_letters: int = tokens * _LETTERS_A_TOKEN
        tokenizer = Tokenizer.from_file(folder / "tokenizer.json")
        tokenizer.truncation = Truncation(tokens)
        tokenizer.padding = Padding(pad_id=tokenizer.padding.pad_id if tokenizer.padding else 0)
        self._tokenizer = tokenizer.compile()
        self.dimensions: int = self.encode_batch(["a trial"]).shape[1]

    def encode(self, texts: Sequence[str], report: Callable[[float], None] = lambda _share: None) -> Vectors:
        """A row for each text."""
        rows: dict[str, Vectors] = {}
        distinct = len(set(texts))
        for batch in self.batches(texts):
            rows.update(zip(batch, self.encode_batch(batch), strict=True))
            report(len(rows) / distinct)
        return np.array([rows[text] for text in texts], np.float32).reshape(len(texts), self.dimensions)

    def batches(self, texts: Sequence[str]) -> Iterator[list[str]]:
        """The distinct texts, with those of like length together, since a batch is padded to its longest."""
        batch: list[str] = []
        for text in sorted(dict.fromkeys(texts), key=len):
            if batch and (len(batch) + 1) * len(text) > _BATCH_LETTERS:
                yield batch
                batch = []
            batch.append(text)
        if batch:
            yield batch

    def encode_batch(self, texts: Sequence[str]) -> Vectors:
        encodings = self._tokenizer.encode_batch([text[: self.most_letters] for text in texts])
        mask = np.array([each.attention_mask for each in encodings], np.int64)
        known = {
            "input_ids": np.array([each.ids for each in encodings], np.int64),
            "attention_mask": mask,
            "token_type_ids": np.zeros_like(mask),
            "position_ids": np.cumsum(np.ones_like(mask), axis=1) - 1,
        }
        (output,) = self._session.run([self._output], {name: known[name] for name in self._inputs if name in known})
        vectors = output if output.ndim == 2 else pool_tokens(output, mask, self._pooling)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.asarray(vectors / np.maximum(lengths, 1e-12), np.float32)


def pool_tokens(tokens: NDArray[Any], mask: NDArray[Any], pooling: str) -> Any:
    """One vector for each text from those of its tokens. `mask` is 0 for the padding, which is on the right."""
    match pooling:
        case "cls":
            return tokens[:, 0]
        case "last":
            return tokens[np.arange(len(tokens)), mask.sum(axis=1) - 1]
        case "max":
            return np.where(mask[:, :, None], tokens, -np.inf).max(axis=1)
        case _:
            return (tokens * mask[:, :, None]).sum(axis=1) / mask.sum(axis=1, keepdims=True)


def load_model(name: str = DEFAULT_MODEL, pooling: str | None = None, threads: int | None = None) -> Model:
    """From a folder, or else from the Hugging Face hub. By default it has a thread for each core."""
    with needs_extra("text", "embedding text"):
        import huggingface_hub  # noqa: F401
        import onnxruntime  # noqa: F401
        import tokenizers  # noqa: F401
    try:
        folder = Path(name).expanduser()
        return Model(folder if folder.is_dir() else _download(name), pooling, threads or cpu_count())
    except Exception as error:
        # The three libraries raise many kinds, most of them derived from Exception itself.
        raise StreamdivError(f"the embedding model {show(name)} cannot be used: {_first_line(error)}") from None


def _download(name: str) -> Path:
    """A copy in the cache comes first: the start then needs no network, and new vectors go on matching old ones."""
    from huggingface_hub import snapshot_download

    if name.startswith((".", "/", "~")) or name.count("/") > 1:
        raise ValueError("there is no such folder")
    files = ["tokenizer.json", *_SETTINGS, *(each + end for each in _NETWORKS for end in ("", "_data", ".data"))]
    with suppress(OSError, ValueError):
        folder = Path(snapshot_download(name, allow_patterns=files, local_files_only=True))
        if _network(folder) and (folder / "tokenizer.json").exists():
            return folder
    try:
        return Path(snapshot_download(name, allow_patterns=files))
    except Exception as error:
        raise ValueError(f"it is no folder, and the hub does not give it ({_first_line(error)})") from None


def _network(folder: Path) -> Path:
    for name in _NETWORKS:
        if (folder / name).exists():
            return folder / name
    raise ValueError(f"it has neither {' nor '.join(_NETWORKS)}")


def _settings(folder: Path, name: str) -> Any:
    return json.loads((folder / name).read_bytes()) if (folder / name).exists() else {}


def _own_pooling(folder: Path) -> str:
    for module in _settings(folder, "modules.json"):
        if not module["type"].endswith(("Transformer", "Pooling", "Normalize")):
            raise ValueError(f"its step {module['type']} is not part of its ONNX file")
    settings = _settings(folder, "1_Pooling/config.json")
    modes = [name.removeprefix("pooling_mode_") for name, on in settings.items() if "pooling_mode_" in name and on]
    if named := settings.get("pooling_mode"):
        modes = [named] if isinstance(named, str) else named
    if not modes:
        return "mean"
    pooling: str = _POOLINGS.get(modes[0], modes[0])
    if len(modes) > 1 or pooling not in _POOLINGS.values():
        raise ValueError(f"its pooling, {' and '.join(modes)}, is not one of mean, cls, max and last")
    return pooling


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
