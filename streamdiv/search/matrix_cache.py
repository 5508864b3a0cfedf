"""One cache for the dense matrices of all pools in this process. Losing a matrix costs time and changes no result."""

import threading
from collections import OrderedDict

from streamdiv.problem.arrays import Floats

DEFAULT_LIMIT = 512 * 2**20

# Reentrant, because the garbage collector may release a pool's matrix at any point.
_lock = threading.RLock()
_matrices: OrderedDict[int, Floats] = OrderedDict()
_limit, _held = DEFAULT_LIMIT, 0


def set_cache_limit(limit: int) -> None:
    global _limit
    with _lock:
        _limit = limit
        _trim()


def cache_bytes() -> int:
    return _held


def peek(owner: int) -> Floats | None:
    with _lock:
        return _matrices.get(owner)


def take(owner: int) -> Floats | None:
    global _held
    with _lock:
        matrix = _matrices.pop(owner, None)
        _held -= 0 if matrix is None else matrix.nbytes
    return matrix


def keep(owner: int, matrix: Floats) -> None:
    global _held
    with _lock:
        _matrices[owner] = matrix
        _held += matrix.nbytes
        _trim()


def _trim() -> None:
    while _held > _limit and _matrices:
        take(next(iter(_matrices)))
