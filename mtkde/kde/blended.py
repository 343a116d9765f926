"""The `auto` model at work: a weighted sum of parts, each a kernel average shrunk by MTA."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtkde._types import FloatArray, IntArray
from mtkde.kde.blend import shrunk
from mtkde.kde.leave_out import Removals, Sums, add_left_out
from mtkde.kde.model import Block, as_shares, pair_blocks, supplied
from mtkde.kde.parts import Domain, Events, Kernels, Part, Places, Tuning
from mtkde.mta.loops import encode
from mtkde.mta.variance import Totals, mean_variances

_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class TunedBlend:
    """The choices of `auto`."""

    tuning: Tuning

    def bind(self, events: Events, domain: Domain, unit: IntArray | None = None) -> Blend:
        """Centre the kernels on `events`."""
        totals = Totals.of(events.group, events.weight, events.n_groups)
        return Blend(self.tuning.bind(events, domain), dict(self.tuning.parts), totals)

    def describe(self, estimator: str, groups: Sequence[str]) -> dict[str, Any]:
        """Return the kernels, their weights and the shrinkage as JSON values."""
        return self.tuning.describe(estimator, groups)


@dataclass(frozen=True, eq=False)
class Blend:
    """See `Model`. Every map has a flat share, so its values need no logarithms."""

    kernels: Kernels
    parts: Mapping[str, Sequence[Part]]
    totals: Totals
    logs = False
    tolerance = 1e-9

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.parts)

    @property
    def approximations(self) -> list[str]:
        return []

    def log_maps(self, cells: Places) -> Iterator[tuple[str, FloatArray]]:
        at = self.kernels.at(cells)
        maps = {name: np.zeros((len(self.totals.number), len(cells))) for name in self.parts}
        for kernel, users in self._users().items():
            sums = at.sums(kernel)
            for name, part in users:
                maps[name] += part.weights[:, None] * shrunk(*sums, self.totals, part.rule)
        for name, values in maps.items():
            yield name, np.log(np.maximum(values, _SMALLEST, out=values), out=values)

    def left_out(self, removals: Removals, cells: Places, diagonal: bool) -> Iterator[Block]:
        at, users = self.kernels.at(cells), self._users()
        all_sums = {kernel: at.sums(kernel) for kernel in users}
        flat = {name: np.zeros(len(removals.group)) for name in self.parts}
        terms: dict[int, list[Any]] = {kernel: [] for kernel in users}
        for kernel, pairs in users.items():
            for name, part in pairs:
                share = part.weights[removals.group]
                informed = removals.informed(self.totals, part.rule)
                flat[name] += share * ~informed
                terms[kernel].append((name, encode(part.rule), share * informed))
        for run, runs in pair_blocks(removals, len(cells), diagonal):
            sums = {k: Sums.plain(s1[:, run], s2[:, run]) for k, (s1, s2) in all_sums.items()}
            for rows, some in runs:
                width = run.stop - run.start
                maps = {name: np.repeat(flat[name][rows, None], width, axis=1) for name in flat}
                for kernel in users:
                    values = np.require(at.values(kernel, some.event, run), np.float64, ["C", "W"])
                    for name, rule, share in terms[kernel]:
                        add_left_out(
                            rule, sums[kernel], self.totals, some, values, share[rows], maps[name]
                        )
                yield from (Block(name, rows, run, values) for name, values in maps.items())

    def sources(self, name: str, cells: Places) -> FloatArray:
        at, ones = self.kernels.at(cells), np.ones(len(cells))
        mass = np.zeros((len(self.totals.number),) * 2)
        for part in self.parts[name]:
            moments = mean_variances(*at.sums(part.kernel), self.totals, part.rule.variance)
            mass += part.weights[:, None] * supplied(*moments, self.totals, part.rule, ones, ones)
        return as_shares(mass)

    def _users(self) -> dict[int, list[tuple[str, Part]]]:
        users: dict[int, list[tuple[str, Part]]] = {}
        for name, parts in self.parts.items():
            for part in parts:
                users.setdefault(part.kernel, []).append((name, part))
        return dict(sorted(users.items()))
