"""The decorators that every compiled function goes through, and their cache.

Kernels run without numba's runtime. They cannot allocate, so callers pass scratch arrays; in return, passing tuples of
arrays around costs no reference counting.

Only kernels that can run for long let go of the GIL. Handing it to another thread and back costs more than most take.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.registry import CPUDispatcher
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_REORDERED = {"reassoc", "contract", "nsz"}
_PACKAGE, _KERNEL_LAYERS = Path(__file__).parents[1], ("problem", "search", "pool")


@cache
def cache_folder() -> Path:
    """One folder for each state of the kernel sources, since numba notices edits only in a function's own file."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(path for layer in _KERNEL_LAYERS for path in (_PACKAGE / layer).rglob("*.py")):
        source = path.read_bytes()
        if b"numba" in source or b"problem.jit" in source:
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("streamdiv") / "kernels"
    return Path(root, digest.hexdigest()[:16])


class _Locator(caching._CacheLocator):  # type: ignore[misc]  # numba is untyped
    """Unlike numba's own locators, accepts a folder that can only be read."""

    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._py_file, self._line = path, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return cache_folder().name

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Format(caching.CompileResultCacheImpl):  # type: ignore[misc]  # numba is untyped
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]  # numba is untyped
    """A cache that cannot be read or written only costs a compilation."""

    _impl_class = _Format

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which takes longer than loading all the kernels does.
        with suppress(Exception):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _compiled(function: F, cached: bool, **options: Any) -> F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if cached:
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compiled on first use, cached, and callable from Python."""
    return _compiled(function, cached=True)


class _OneSignature(CPUDispatcher):  # type: ignore[misc]  # numba is untyped
    def __call__(self, *arguments: Any) -> Any:
        self.compile(kinds := tuple(map(self.typeof_pyval, arguments)))
        compiled = self.overloads[kinds]
        if not numba.config.BOUNDSCHECK:
            # Python looks `__call__` up on the class. With one of its own, later calls run no Python code at all.
            self.__class__ = type("_Compiled", (_OneSignature,), {"__call__": staticmethod(compiled.entry_point)})
        elif self.__dict__.setdefault("_first", compiled) is not compiled:
            raise TypeError(f"{self.__name__} was called with {self._first.signature}, then {compiled.signature}")
        return compiled.entry_point(*arguments)


def direct_kernel(function: F) -> F:
    """A kernel whose arguments always have the same types, with every array contiguous.

    Working out the type of a tuple of arrays takes numba longer than most kernels run, so this does it for the first
    call only. The test that runs with bounds checks does it for every call.
    """
    dispatcher: Any = kernel(function)
    dispatcher.__class__ = _OneSignature
    return cast(F, dispatcher)


def search_kernel(function: F) -> F:
    """A `direct_kernel` that lets go of the GIL."""
    dispatcher: Any = bulk_kernel(function)
    dispatcher.__class__ = _OneSignature
    return cast(F, dispatcher)


def bulk_kernel(function: F) -> F:
    """A `kernel` that lets go of the GIL."""
    return _compiled(function, cached=True, nogil=True)


def vectorised_kernel(function: F) -> F:
    """A `bulk_kernel` whose sums may be reordered. NaN and infinity keep their meaning."""
    return _compiled(function, cached=True, nogil=True, fastmath=_REORDERED)


def brief_vectorised_kernel(function: F) -> F:
    """A `vectorised_kernel` that keeps the GIL."""
    return _compiled(function, cached=True, fastmath=_REORDERED)


def routine(function: F) -> F:
    """Callable only from compiled code."""
    return _compiled(function, cached=True, no_cpython_wrapper=True)


def vectorised_routine(function: F) -> F:
    """A routine whose sums may be reordered."""
    return _compiled(function, cached=True, no_cpython_wrapper=True, fastmath=_REORDERED)


def inline(function: F) -> F:
    """A routine for hot loops, merged into each caller."""
    return _compiled(function, cached=False, no_cpython_wrapper=True, forceinline=True)


def merged(function: F) -> F:
    """Merged into each caller before typing: only so can a routine give an array, or take a function."""
    return _compiled(function, cached=False, inline="always")
