"""Random numbers that depend on a seed and on a row's key, and not on the other rows.

They are counter-based (Salmon et al., 2011): the hash of a key and a seed is the random number.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from sklearn_itemimpute._utils.typing import FloatArray, IntArray

# The constants of SplitMix64 (Steele, Lea & Flood, 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
_N_BUCKETS = np.uint64(2**16)


def key_of(*parts: object) -> int:
    """Return a 64-bit hash of some plain values, the same in every process."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest)


def combine(keys: IntArray, values: IntArray | int) -> IntArray:
    """Return new keys, from keys and whole numbers that broadcast with them."""
    mixed = keys + np.atleast_1d(np.asarray(values).astype(np.uint64)) * _GOLDEN
    mixed ^= mixed >> np.uint64(30)
    mixed *= _FIRST_MULTIPLIER
    mixed ^= mixed >> np.uint64(27)
    mixed *= _SECOND_MULTIPLIER
    mixed ^= mixed >> np.uint64(31)
    return mixed


def hash_rows(columns: Iterable[np.ndarray], keys: IntArray) -> IntArray:
    """Mix each row's values into its key. Single precision hides the last bits' rounding."""
    keys = keys.copy()
    for column in columns:
        with np.errstate(over="ignore"):
            # fmax gives every NaN the same bits, and adding 0 does so for -0.
            single = np.fmax(column.astype(np.float32), -np.inf) + np.float32(0)
        keys ^= single.view(np.uint32)
        keys *= _FIRST_MULTIPLIER
        keys ^= keys >> np.uint64(32)
    return keys


def tell_apart(keys: IntArray) -> IntArray:
    """Mix into each key its rank among the equal ones."""
    # Sorting the values is many times as fast as finding their order, which few keys need.
    in_order = np.sort(keys)
    repeated = np.unique(in_order[1:][in_order[1:] == in_order[:-1]])
    is_candidate = np.zeros(_N_BUCKETS, dtype=bool)
    is_candidate[repeated % _N_BUCKETS] = True
    rows = np.flatnonzero(is_candidate[keys % _N_BUCKETS])
    rows = rows[np.argsort(keys[rows], kind="stable")]
    ranks = np.zeros(len(keys), dtype=np.intp)
    # The search finds where each run of equal keys starts.
    ranks[rows] = np.arange(len(rows)) - np.searchsorted(keys[rows], keys[rows])
    return combine(keys, ranks)


def keyed_uniforms(keys: IntArray, seed: IntArray | int, width: int | None = None) -> FloatArray:
    """Return a number strictly between 0 and 1 for each key, or a row of ``width`` of them."""
    bits = combine(keys, seed)
    if width is not None:
        bits = combine(bits[:, None], np.arange(width))
    # The highest 52 bits choose one of 2**52 equal intervals, and this is its midpoint.
    bits >>= np.uint64(12)
    uniforms = bits.view(np.int64) + 0.5  # A signed number is quicker to convert.
    uniforms *= 2.0**-52
    return uniforms
