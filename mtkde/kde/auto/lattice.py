"""Gaussian sums between cells, as products over their distinct rows and columns.

Cells are pairs of integers, shape (n, 2), and widths are in cells.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mtkde._types import FloatArray, IntArray
from mtkde.kde.parts import Domain

REACH = 4.0
"""A kernel is 0 beyond this many widths along either axis."""
SMALL_BLOCK = 128 * 128


@dataclass(frozen=True)
class Lattice:
    """Numbers the rows and columns of a grid, starting from any one of its cells."""

    x: float
    y: float
    cell_size: float

    @classmethod
    def of(cls, domain: Domain) -> Lattice:
        """Start from the first cell of the sample."""
        x, y = domain.sample.xy[0]
        return cls(float(x), float(y), domain.cell_size)

    def cells(self, xy: FloatArray) -> IntArray:
        """Return the row and column of each cell centre."""
        return np.rint((xy - (self.x, self.y))[:, ::-1] / self.cell_size).astype(np.int64)


def keys(cells: IntArray) -> IntArray:
    """Return one integer for each cell."""
    return cells[:, 0] * 2**32 + cells[:, 1]


def profile(offsets: IntArray, width: float) -> FloatArray:
    """Return a kernel's factor along one axis: a Gaussian, lowered to end at its reach."""
    if REACH * width <= 1:
        return (offsets == 0).astype(np.float64)
    exponent = np.maximum(offsets * offsets * (-0.5 / width**2), -(REACH**2))
    return np.maximum(np.exp(exponent) - math.exp(-(REACH**2) / 2), 0.0)


def open_mass(width: float) -> float:
    """Return a kernel's sum over a grid with no edge."""
    reach = math.ceil(REACH * width)
    return float(profile(np.arange(-reach, reach + 1), width).sum() ** 2)


class Block(NamedTuple):
    """The cells `members` of a set, which lie at `rows[row]` and `cols[col]`."""

    members: IntArray
    rows: IntArray
    row: IntArray
    cols: IntArray
    col: IntArray

    @classmethod
    def of(cls, cells: IntArray, members: IntArray) -> Block:
        """Find the distinct rows and columns of `cells[members]`."""
        rows, row = np.unique(cells[members, 0], return_inverse=True)
        cols, col = np.unique(cells[members, 1], return_inverse=True)
        return cls(members, rows, row, cols, col)


class Targets:
    """Cells at which sums are wanted, cut into blocks that fill much of their rows × columns."""

    def __init__(self, cells: IntArray) -> None:
        self.size = len(cells)
        self.blocks = list(_blocks(cells, np.arange(len(cells)))) if len(cells) else []


def _blocks(cells: IntArray, members: IntArray) -> Iterator[Block]:
    block = Block.of(cells, members)
    if len(block.rows) * len(block.cols) <= max(SMALL_BLOCK, min(8 * len(members), 2**18)):
        yield block
        return
    along, lines = max((block.row, block.rows), (block.col, block.cols), key=lambda a: len(a[1]))
    first = along < len(lines) // 2
    yield from _blocks(cells, members[first])
    yield from _blocks(cells, members[~first])


class Sources:
    """Cells that each add a mass to one of several channels."""

    def __init__(self, cells: IntArray, channel: IntArray, n_channels: int) -> None:
        self.n_channels = n_channels
        self.cols, self._col = np.unique(cells[:, 1], return_inverse=True)
        self.rows, row = np.unique(cells[:, 0], return_inverse=True)
        # A line is one row of one channel.
        lines, self._line = np.unique(channel * len(self.rows) + row, return_inverse=True)
        self.channel, self.row = np.divmod(lines, max(len(self.rows), 1))

    def gather(self, mass: FloatArray) -> csr_array:
        """Add up one mass for each source by line and column, as `spread` takes them."""
        return csr_array((mass, (self._line, self._col)), (len(self.row), len(self.cols)))

    def spread(
        self, masses: csr_array, targets: Targets, width: float, power: int = 1
    ) -> FloatArray:
        """Return Σ mass · kernel^power over each channel's sources, shape (channels, targets)."""
        out = np.zeros((self.n_channels, targets.size))
        for block in targets.blocks:
            top, bottom = _in_reach(self.rows, block.rows, width)
            left, right = _in_reach(self.cols, block.cols, width)
            lines = np.flatnonzero((self.row >= top) & (self.row < bottom))
            near = masses[lines][:, left:right]
            if not near.nnz:
                continue
            filled = np.flatnonzero(np.diff(near.indptr))
            lines, near = lines[filled], near[filled]
            if near.nnz > 0.1 * len(lines) * (right - left):
                near = near.toarray()
            across = near @ profile(self.cols[left:right, None] - block.cols, width) ** power
            down = profile(self.rows[top:bottom, None] - block.rows, width) ** power
            channels, starts = np.unique(self.channel[lines], return_index=True)
            flat = block.row * len(block.cols) + block.col
            for channel, start, end in zip(channels, starts, [*starts[1:], None], strict=True):
                sums = down[self.row[lines[start:end]] - top].T @ across[start:end]
                out[channel, block.members] = sums.take(flat)
        return out


def _in_reach(lines: IntArray, wanted: IntArray, width: float) -> tuple[int, int]:
    reach = REACH * width + 0.5
    first, last = np.searchsorted(lines, [wanted[0] - reach, wanted[-1] + reach])
    return int(first), int(last)
