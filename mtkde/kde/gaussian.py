"""Per-group sums of a Gaussian kernel, by matrix products over blocks that fit the cache."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtkde._order import nearby_order
from mtkde._types import FloatArray, IntArray
from mtkde.errors import InputError
from mtkde.kde.exponential import ABSENT, accumulate, mask_dominant

BLOCK_POINTS = 256
BLOCK_EVENTS = 192
_DOMINANT = 0.75
_PRUNE_EVENTS = 8 * BLOCK_EVENTS
_LARGEST_SQUARE = 1e200


class LogSums(NamedTuple):
    """Σw·K = `s1`·exp(`offset`) and Σw·K² = `s2`·exp(2·`offset`), all of shape (T, n)."""

    offset: FloatArray
    s1: FloatArray
    s2: FloatArray

    @classmethod
    def empty(cls, n_groups: int, n: int) -> LogSums:
        """Return the sums over no events."""
        shape = n_groups, n
        return cls(np.full(shape, ABSENT), np.zeros(shape), np.zeros(shape))

    def columns(self, index: IntArray) -> LogSums:
        """Return a copy of the sums at some of the points."""
        return LogSums(*(np.ascontiguousarray(array[:, index]) for array in self))


class GaussianKernel:
    """K(x, z) = exp(−‖x − z‖² / 2h²) around each of N events z, shape (N, d)."""

    def __init__(
        self,
        events: FloatArray,
        group: IntArray,
        weight: FloatArray,
        n_groups: int,
        bandwidth: float | FloatArray,
    ) -> None:
        self.n_groups, self.bandwidth = n_groups, bandwidth
        # Expanding ‖x − z‖² into products cancels unless the features are centred.
        self._centre = events.mean(axis=0)
        scaled = self._scale(events)
        prune = events.shape[1] == 2 and len(events) > _PRUNE_EVENTS
        order = nearby_order(scaled) if prune else np.arange(len(events))
        self._event = order[np.argsort(group[order], kind="stable")]
        self._position = np.argsort(self._event)
        self._group = np.ascontiguousarray(group[self._event], dtype=np.int64)
        self._weight = np.ascontiguousarray(weight[self._event], dtype=np.float64)
        scaled = scaled[self._event]
        squares = np.einsum("nd,nd->n", scaled, scaled)
        self._events = np.column_stack([scaled, -squares / 2, np.ones(len(scaled))])
        self.noise = 4e-15 * float(squares.max())
        """How far rounding may move a log K among the events."""
        self._starts = np.arange(0, len(events), BLOCK_EVENTS)
        self._boxes = _Boxes(scaled, self._group, self._weight, self._starts) if prune else None

    def sums(self, points: FloatArray) -> LogSums:
        """Return the sums at `points`, shape (n, d), without ever holding events × points."""
        out = LogSums.empty(self.n_groups, len(points))
        order = None if self._boxes is None else nearby_order(points)
        for start in range(0, len(points), BLOCK_POINTS):
            run = slice(start, start + BLOCK_POINTS)
            block = run if order is None else order[run]
            sums = LogSums.empty(self.n_groups, len(points[block]))
            for events, logs in self._blocks(points[block]):
                accumulate(logs, self._group[events], self._weight[events], *sums)
            for whole, part in zip(out, sums, strict=True):
                whole[:, block] = part
        return out

    def without_dominant(self, points: FloatArray, sums: LogSums) -> tuple[IntArray, LogSums]:
        """Find any event that makes up most of its group's sum at a point, and sum without it.

        Return its index or -1, shape (T, n), and sums that hold where there is one.
        """
        dominant = np.full(sums.s1.shape, -1)
        rest = LogSums.empty(*sums.s1.shape)
        heaviest = np.zeros((self.n_groups, 1))
        np.maximum.at(heaviest[:, 0], self._group, self._weight)
        suspect = np.flatnonzero((heaviest > _DOMINANT * sums.s1).any(axis=0))
        for start in range(0, len(suspect), BLOCK_POINTS):
            block = suspect[start : start + BLOCK_POINTS]
            offset, s1, _ = sums.columns(block)
            bar = offset + np.log(np.maximum(_DOMINANT * s1, 1e-300))
            found, part = np.full(bar.shape, -1), LogSums.empty(*bar.shape)
            for events, logs in self._blocks(points[block]):
                group, weight = self._group[events], self._weight[events]
                mask_dominant(logs, group, weight, self._event[events], bar, found)
                accumulate(logs, group, weight, *part)
            dominant[:, block] = found
            for whole, piece in zip(rest, part, strict=True):
                whole[:, block] = piece
        return dominant, rest

    def logs(self, events: IntArray, points: FloatArray) -> FloatArray:
        """Return log K of some events at some points, shape (events, points)."""
        return np.asarray(self._events[self._position[events]] @ self._extend(points).T)

    def _scale(self, points: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            scaled = (points - self._centre) / self.bandwidth
        if len(scaled) and not max(scaled.max(), -scaled.min()) < _LARGEST_SQUARE**0.5:
            raise InputError(
                f"A feature lies over {_LARGEST_SQUARE**0.5:g} bandwidths from the events. "
                "Check the bandwidth, and the features for placeholder values."
            )
        return scaled

    def _extend(self, points: FloatArray) -> FloatArray:
        scaled = self._scale(points)
        squares = np.einsum("nd,nd->n", scaled, scaled)
        return np.column_stack([scaled, np.ones(len(scaled)), -squares / 2])

    def _blocks(self, points: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        extended = self._extend(points)
        starts = self._starts
        if self._boxes is not None:
            starts = starts[self._boxes.matter(extended[:, :2])]
        across = np.ascontiguousarray(extended.T)
        buffer = np.empty((BLOCK_EVENTS, len(points)))
        for start in starts.tolist():
            events = slice(start, start + BLOCK_EVENTS)
            block = self._events[events]
            yield events, np.matmul(block, across, out=buffer[: len(block)])


class _Boxes:
    """Bounds of each block of events in the plane, to skip those that rounding would lose."""

    def __init__(
        self, events: FloatArray, group: IntArray, weight: FloatArray, starts: IntArray
    ) -> None:
        self._low = np.minimum.reduceat(events, starts)
        self._high = np.maximum.reduceat(events, starts)
        ends = np.append(starts[1:], len(events)) - 1
        self._group = group[starts]
        # A block vouches for its group only if it still does so with one event left out.
        self._pure = (self._group == group[ends]) & (ends > starts)
        self._margin = 2 * (40 + np.log(weight.sum() / weight.min()))

    def matter(self, points: FloatArray) -> np.ndarray:
        low, high = points.min(axis=0), points.max(axis=0)
        nearest = (np.maximum(np.maximum(self._low - high, low - self._high), 0) ** 2).sum(axis=1)
        farthest = (np.maximum(self._high - low, high - self._low) ** 2).sum(axis=1)
        sure = np.full(self._group[-1] + 1, np.inf)
        np.minimum.at(sure, self._group[self._pure], farthest[self._pure])
        return np.asarray(~self._pure | (nearest < sure[self._group] + self._margin))
