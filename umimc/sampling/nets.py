"""Sobol' nets under a nested scrambling that depends on the seed and a name alone.

A coordinate is held as a 32-bit word whose *lowest* bit is its first binary digit. Sums and
products carry only upwards, so under them each digit is flipped by a function of the digits before
it, which is what Owen's nested scrambling does. A point needs no other, so any piece of a net can
be made alone.
"""

import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ..arrays import Array

Words = NDArray[np.uint32]

MAX_NET_POINTS = 2**24

_WORD = np.dtype("<u4")
_BLOCK_BITS = 8
_BLOCK = 2**_BLOCK_BITS
# The passes over this many numbers stay within the processor's cache.
_NUMBERS_AT_ONCE = 2**15
# Any even multipliers with well-mixed bits will do. These are from the roots of 2 and 3.
_MIXERS = tuple(np.uint32(int(prime**0.5 % 1 * 2**31) * 2) for prime in (2, 3))
_KEYS = 2 * len(_MIXERS) + 1


def net_points(key: str, names: Sequence[str], dimension: int, start: int, size: int) -> Array:
    """The same part of the scrambled Sobol' sequence of each name, a row for each point.

    Each point is uniform on the centres of 2⁵² cells a side, and so strictly inside the unit cube.
    Its bits do not depend on the piece that it is in, or on how many dimensions follow.
    """
    if start + size > MAX_NET_POINTS:
        raise ValueError(f"A net has at most {MAX_NET_POINTS} points, not {start + size}.")
    hashes = (hashlib.shake_128(f"{key}/{name}/net".encode()) for name in names)
    digests = b"".join(own.digest(4 * _KEYS * dimension) for own in hashes)
    keys = np.frombuffer(digests, _WORD).reshape(1, -1, dimension, _KEYS).T
    # NumPy is quick along long rows only, so the axes are (dimension, net, point) until the end.
    points = np.empty((dimension, len(names), size))
    rows = max(_NUMBERS_AT_ONCE // points[0].size, 1)
    for first in range(0, dimension, rows):
        some = slice(first, first + rows)
        words = _sobol(dimension, some, start, size)[:, np.newaxis].repeat(len(names), axis=1)
        _scramble(words, keys[:-1, some])
        _to_fractions(words, keys[-1, some], out=points[some])
    return points.reshape(dimension, -1).T


def _scramble(words: Words, keys: Words) -> None:
    """Permute each row's digits in place, by a hash in the manner of Laine and Karras.

    Under x → ax + b, with a odd and both uniform, any two points have the joint law that Owen's
    scrambling gives them, so an integral has the same variance. That step alone leaves errors
    with heavy tails, as linear scramblings do. The steps that mix products with exclusive or
    bring them close to normal, which an error bar from a few nets relies on.
    """
    for a, b, mixer in zip(keys[0::2] | 1, keys[1::2], _MIXERS, strict=True):
        words *= a
        words += b
        words ^= words * mixer


def _to_fractions(words: Words, last_digits: Words, out: Array) -> None:
    """The numbers that have those 32 digits, then 20 of `last_digits`, and then a 1."""
    # Every step is exact in double precision, so nothing rounds to 0 or 1.
    np.multiply(_reversed(words), 2.0**-32, out=out)
    out += (last_digits >> 11 | 1) * 2.0**-53


def _reversed(words: Words) -> Words:
    """The words with their bits in the opposite order."""
    words = words.view(words.dtype.newbyteorder()).astype(words.dtype)
    for width, mask in (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555):
        lower = words & mask
        words ^= lower
        words >>= width
        lower <<= width
        words |= lower
    return words


def _sobol(dimension: int, rows: slice, start: int, size: int) -> Words:
    """Some coordinates of unscrambled points. Each is one of the first block, shifted digitally."""
    block = _first_block(dimension)[rows]
    if start + size <= _BLOCK:
        return block[:, start : start + size]
    first, skipped = divmod(start, _BLOCK)
    last = (start + size - 1) // _BLOCK
    directions = _directions(dimension, _BLOCK_BITS + last.bit_length())[rows, _BLOCK_BITS:]
    leaders = _combine(directions, first, last + 1)
    words = leaders[:, :, np.newaxis] ^ block[:, np.newaxis]
    return words.reshape(len(block), -1)[:, skipped : skipped + size]


def _combine(directions: Words, start: int, stop: int) -> Words:
    """For each index in the range, the exclusive or of the directions that its bits pick."""
    picked = np.arange(start, stop) >> np.arange(directions.shape[1])[:, np.newaxis] & 1
    terms = directions[:, :, np.newaxis] * picked.astype(np.uint32)
    return np.asarray(np.bitwise_xor.reduce(terms, axis=1))


@lru_cache(maxsize=64)
def _first_block(dimension: int) -> Words:
    return _combine(_directions(dimension, _BLOCK_BITS), 0, _BLOCK)


@lru_cache(maxsize=512)
def _directions(dimension: int, bits: int) -> Words:
    """scipy's points 1, 2, 4, …, which span the rest. Reaching a point takes as many steps.

    Dimensions beyond scipy's last, as a second draw may need, repeat the first ones. Each has its
    own scrambling, so a point is still uniform.
    """
    engine = qmc.Sobol(min(dimension, qmc.Sobol.MAXDIM), scramble=False, bits=32)
    engine.random(1)
    points = [
        engine.fast_forward(2**bit - engine.num_generated).random(1)[0] for bit in range(bits)
    ]
    words = (np.column_stack(points) * 2.0**32).astype(np.uint32)
    return _reversed(np.resize(words, (dimension, bits)))
