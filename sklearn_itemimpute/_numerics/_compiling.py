"""Compile kernels with numba on their first call, so that importing the package is quick."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
# numba's private option ``_nrt=False`` stops a helper from counting references to its arrays, which
# halves the kernels' time. It is used only up to this release, the newest that it was tested on.
NEWEST_NUMBA_TESTED = (0, 68)

_unregistered_helpers: list[Callable[..., Any]] = []
_lock = threading.Lock()


def helper(function: Function) -> Function:
    """Mark a function that only kernels call, and that makes no array."""
    _unregistered_helpers.append(function)
    return function


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on the first call, and keep the code beside the source or in the user's cache."""

    @wraps(function)
    def compile_and_call(*arguments: Any) -> Any:
        with _lock:
            compiled = _compile(function)
        return compiled(*arguments)

    return compile_and_call


def helper_options(numba_version: tuple[int, int]) -> dict[str, Any]:
    """Return the options with which this release of numba compiles a helper."""
    private = {"_nrt": False} if numba_version <= NEWEST_NUMBA_TESTED else {}
    return _OPTIONS | {"forceinline": True} | private


@cache
def _compile(function: Callable[..., Any]) -> Any:
    import numba.extending

    while _unregistered_helpers:
        options = helper_options(numba.version_info.short)
        numba.extending.register_jitable(**options)(_unregistered_helpers.pop())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**_OPTIONS)(function)
