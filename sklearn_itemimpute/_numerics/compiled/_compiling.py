"""Compile kernels with numba on their first call, so that importing the package is quick."""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from sklearn_itemimpute._numerics.compiled._arguments import TupleKind, as_seen_by_kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
# Python takes about a second for so many steps of a kernel. Past that, compiling pays.
_MOST_INTERPRETED_STEPS = 200_000
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)

_unregistered_helpers: list[Callable[..., Any]] = []
_lock = threading.Lock()


def helper(function: Function) -> Function:
    """Mark a function that only kernels call, and that makes no array."""
    _unregistered_helpers.append(function)
    return function


class Kernel:
    """A function that is compiled on its first call, and again for other kinds of lanes.

    Its arrays must be contiguous, and it sees them as ``_view_type.py`` says.

    The machine code is kept beside the source, or in the user's cache. A cache that cannot be read
    or written only costs the time to compile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.n_interpreted_steps = 0
        self.dispatcher: Any = None
        self.machine_code: dict[TupleKind, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        """Run the machine code."""
        values, kinds = as_seen_by_kernel(arguments)
        assert isinstance(kinds, TupleKind)
        if kinds not in self.machine_code:
            with _lock:
                self.machine_code[kinds] = self._load(kinds)
        return self.machine_code[kinds](*values)

    def _load(self, kinds: TupleKind) -> Callable[..., Any]:
        """Return the machine code for arguments of these kinds, from the cache if it is there."""
        from sklearn_itemimpute._numerics.compiled._view_type import numba_type

        signature = tuple(map(numba_type, kinds.fields))
        if self.dispatcher is None:
            self.dispatcher = self._new_dispatcher(is_cached=True)
        with suppress(*_CACHE_ERRORS):
            return self.dispatcher.compile(signature)
        with suppress(*_CACHE_ERRORS):
            self._new_dispatcher(is_cached=True).recompile()  # This empties a damaged index.
        # If only saving failed, the code is there now.
        with suppress(*_CACHE_ERRORS):
            return self.dispatcher.compile(signature)
        self.dispatcher = self._new_dispatcher(is_cached=False)
        return self.dispatcher.compile(signature)

    def run_soonest(self, n_steps: int, *arguments: Any) -> Any:
        """Run it in Python, if so few steps take less time than waiting for the compiler.

        Python can run only one lane.
        """
        self.n_interpreted_steps += n_steps
        if (
            self.dispatcher
            or self.n_interpreted_steps > _MOST_INTERPRETED_STEPS
            or self._is_on_disk
        ):
            return self(*arguments)
        values, _ = as_seen_by_kernel(arguments)
        with np.errstate(all="ignore"):
            return self.function(*values)

    @cached_property
    def _folder(self) -> Path:
        return Path(self.function.__code__.co_filename).parent

    @cached_property
    def _cached_name(self) -> str:
        """Its name in the cache. numba would notice a change only in the kernel's own file."""
        digests = _digest_of(self._folder) + _digest_of(Path(__file__).parent)
        digest = hashlib.sha256(digests.encode()).hexdigest()
        return f"{self.function.__name__}_{digest[:12]}"

    @cached_property
    def _is_on_disk(self) -> bool:
        """Whether one of numba's usual folders has its code. Importing numba to ask is slow."""
        pattern = f"*{self._cached_name}*.nbi"
        chosen_cache = os.environ.get("NUMBA_CACHE_DIR")
        if chosen_cache:
            return any(Path(chosen_cache).glob(f"*/{pattern}"))
        home = Path(os.path.expanduser("~"))
        user_caches = [
            Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache"),
            home / "Library/Caches",
        ]
        with suppress(OSError):
            if any(self._folder.glob(f"__pycache__/{pattern}")):
                return True
            return any(any(folder.glob(f"numba/*/{pattern}")) for folder in user_caches)
        return False

    def _new_dispatcher(self, *, is_cached: bool) -> Any:
        import numba.extending

        _listen_for_compiling()
        while _unregistered_helpers:
            register = numba.extending.register_jitable(forceinline=True, **_OPTIONS)
            register(_unregistered_helpers.pop())
        named = FunctionType(self.function.__code__, self.function.__globals__)
        named.__qualname__ = self._cached_name
        with suppress(RuntimeError):  # No folder is writable.
            return numba.njit(cache=is_cached, **_OPTIONS)(named)
        return numba.njit(**_OPTIONS)(named)


kernel = Kernel


@cache
def _listen_for_compiling() -> None:
    """Have numba tell us when it finds nothing in its cache, and starts to compile."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, compiling: event.Event) -> None:
            if compiling.data["dispatcher"].py_func.__module__.startswith("sklearn_itemimpute."):
                _announce_compiling()

        def on_end(self, compiling: event.Event) -> None:
            pass

    event.register("numba:compile", Listener())


@cache
def _announce_compiling() -> None:
    if sys.stderr is not None:  # A program without a console has none.
        print(
            "sklearn_itemimpute compiles its code once, which takes some seconds.", file=sys.stderr
        )


@cache
def _digest_of(folder: Path) -> str:
    """Return a hash of a folder's source. A kernel uses only its own folder's, and this one's."""
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()
