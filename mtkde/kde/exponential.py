"""Compiled loops around an exponential that vectorises, which the C library's does not."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mtkde._compiled import compiled
from mtkde._types import FloatArray, IntArray

LOWEST = -345.0
"""Exponents are raised to this, so that even a square stays clear of slow subnormal numbers."""
ABSENT = -1e300
"""The log of nothing. Unlike -inf, it can be subtracted from itself."""

_ROUNDER = 1.5 * 2**52 + 1023
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.121944400546905828e-4


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """Return 2ⁿ from n + `_ROUNDER`, whose lowest bits are the biased exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


@compiled
def _exp(x: float) -> float:
    """Return eˣ for x ≤ 709 to a few units in the last place."""
    x = x if x > LOWEST else LOWEST
    rounded = x * 1.4426950408889634 + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    # Taylor's series to r¹², in pairs and fours so that the steps do not wait for each other.
    r2 = r * r
    r4 = r2 * r2
    low = r + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    scale: float = _power_of_two(rounded)  # type: ignore[call-arg]
    return scale + scale * series


@compiled
def accumulate(
    logs: FloatArray,
    group: IntArray,
    weight: FloatArray,
    offset: FloatArray,
    s1: FloatArray,
    s2: FloatArray,
) -> None:
    """Add Σw·K and Σw·K² of `logs`, shape (events, n), to each group's row of `s1` and `s2`.

    The sums are multiples of exp(`offset`) and its square; the offset rises to the largest log.
    """
    n_events, n = logs.shape
    top = np.empty(n)
    first = 0
    while first < n_events:
        t, last = group[first], first + 1
        while last < n_events and group[last] == t:
            last += 1
        for j in range(n):
            top[j] = offset[t, j]
        for i in range(first, last):
            for j in range(n):
                top[j] = logs[i, j] if logs[i, j] > top[j] else top[j]
        for j in range(n):
            factor = _exp(offset[t, j] - top[j])
            s1[t, j] *= factor
            s2[t, j] *= factor * factor
        for j in range(n):
            offset[t, j] = top[j]
        for i in range(first, last):
            w = weight[i]
            for j in range(n):
                kernel = _exp(logs[i, j] - top[j])
                s1[t, j] += w * kernel
                s2[t, j] += w * kernel * kernel
        first = last


@compiled
def mask_dominant(
    logs: FloatArray,
    group: IntArray,
    weight: FloatArray,
    event: IntArray,
    bar: FloatArray,
    dominant: IntArray,
) -> None:
    """Record in `dominant` and make `ABSENT` each K whose log(w·K) is above its group's `bar`.

    `logs` has shape (events, n); `bar` and `dominant` have shape (T, n).
    """
    for i in range(len(logs)):
        t, own, log_weight = group[i], event[i], np.log(weight[i])
        for j in range(logs.shape[1]):
            if logs[i, j] + log_weight > bar[t, j]:
                dominant[t, j], logs[i, j] = own, ABSENT


@compiled
def exp_less(logs: FloatArray, offset: FloatArray) -> FloatArray:
    """Return exp(`logs` − `offset`), for shapes (rows, n) and (n,), with 0 under `LOWEST`."""
    out = np.empty(logs.shape)
    for i in range(len(logs)):
        for j in range(logs.shape[1]):
            x = logs[i, j] - offset[j]
            out[i, j] = _exp(x) if x > LOWEST else 0.0
    return out


@compiled
def _exp_of_rows(logs: FloatArray, top: FloatArray) -> FloatArray:
    out = np.empty(logs.shape)
    for i in range(len(logs)):
        largest = top[i]
        for j in range(logs.shape[1]):
            out[i, j] = _exp(logs[i, j] - largest)
    return out


def log_sum_exp(logs: FloatArray) -> FloatArray:
    """Return the log of each row's sum, for finite `logs` of shape (rows, n)."""
    top = logs.max(axis=1)
    return np.asarray(top + np.log(_exp_of_rows(np.ascontiguousarray(logs), top).sum(axis=1)))
