"""The entries of an expert table, from a matrix or from a list of pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtkde import limits
from mtkde._types import BoolArray, FloatArray
from mtkde.errors import InputError
from mtkde.io.cells import Cells
from mtkde.io.layout import is_value
from mtkde.io.numbers import read_numbers
from mtkde.io.systems import mostly
from mtkde.io.table import Table
from mtkde.io.text import label_key, listed, quoted, tidy

_DIAGONAL_MARKS = ("x", "×", "*", "/", "\\", "self")


@dataclass(frozen=True, eq=False)
class Entries:
    """What a table gives for each ordered pair of T groups."""

    names: list[str]
    values: FloatArray
    """Shape (T, T), finite and not negative, or NaN where nothing is given."""
    hint: str = ""
    """A sentence on why pairs may be missing."""


def read_entries(table: Table, notes: list[str]) -> Entries:
    """Tell the layout of a table, and read it."""
    if len(table.columns) < 2 or not len(table):
        raise InputError(
            f"{table.source} is no table of similarities. It needs the groups' names in its first "
            "row and its first column, or three columns: a group, another group and a number."
        )
    first = table.columns[0]
    labels = {label_key(cell) for cell in table.text(first)}
    heads = [label_key(heading) for heading in table.headings]
    worded = [column for column in table.columns if _holds_text(table, column)]
    others = [column for column in table.columns if column not in worded]
    if len(worded) >= 2 and others and not labels >= set(heads[1:]):
        return _from_pairs(table, worded[0], worded[1], others, notes)
    if len(heads) == 3 and heads[2] not in labels and (heads[1] not in labels or len(table) > 2):
        return _from_pairs(table, first, table.columns[1], [table.columns[2]], notes)
    if first not in worded and len(table) == len(heads) and not labels & set(heads[1:]):
        return _from_matrix(table, list(table.headings), 0, notes)
    return _from_matrix(table, list(table.text(first)), 1, notes)


def _holds_text(table: Table, column: str) -> bool:
    readings = read_numbers(table.cells[column])
    return mostly(readings.unreadable[~readings.missing])


def _from_matrix(table: Table, down: list[str], skip: int, notes: list[str]) -> Entries:
    across, columns = table.headings[skip:], table.columns[skip:]
    _check_names(table, down, [f"row {row}" for row in table.rows])
    _check_names(table, across, [f"column {skip + at + 1}" for at in range(len(across))])
    names = _names([*across, *down] if len(across) > len(down) else [*down, *across], table.source)
    position = {label_key(name): index for index, name in enumerate(names)}
    rows = np.array([position[label_key(name)] for name in down])
    values = np.full((len(names), len(names)), np.nan)
    for heading, column in zip(across, columns, strict=True):
        at = position[label_key(heading)]
        values[rows, at] = _numbers(table, column, rows == at, down, [heading] * len(down), notes)
    only_down = [name for name in down if label_key(name) not in map(label_key, across)]
    only_across = [name for name in across if label_key(name) not in map(label_key, down)]
    hint = ""
    if only_down and only_across:
        hint = (
            f"Check the spelling: {listed(only_down, 3)} heads only a row, and "
            f"{listed(only_across, 3)} only a column. "
        )
    return Entries(names, values, hint)


def _from_pairs(
    table: Table, one: str, other: str, numeric: list[str], notes: list[str]
) -> Entries:
    usual = [
        name for name in numeric if label_key(name).startswith(("sim", "weight", "value", "score"))
    ]
    if len(usual or numeric) > 1:
        raise InputError(
            f"{table.source} lists pairs, with several columns of numbers: {listed(numeric)}. "
            "Head the one to use 'similarity'."
        )
    column = (usual or numeric)[0]
    headings = dict(zip(table.columns, table.headings, strict=True))
    if is_value(headings[column].strip()) and headings[column].strip():
        # The list has no header, so what was taken for one is its first pair.
        cells = {
            name: Cells.from_objects([headings[name], *table.cells[name].objects()])
            for name in table.columns
        }
        table = replace(table, cells=cells, rows=np.r_[table.rows[0] - 1, table.rows])
    left, right = list(table.text(one)), list(table.text(other))
    for row, a, b in zip(table.rows, left, right, strict=True):
        if not (tidy(a) and tidy(b)):
            raise InputError(f"{table.source} lacks a group's name in row {row}. Fill it in.")
    names = _names([name for pair in zip(left, right, strict=True) for name in pair], table.source)
    position = {label_key(name): index for index, name in enumerate(names)}
    i, j = (np.array([position[label_key(name)] for name in side]) for side in (left, right))
    numbers = _numbers(table, column, i == j, left, right, notes)
    seen: dict[tuple[int, int], int] = {}
    for index, pair in enumerate(zip(i.tolist(), j.tolist(), strict=True)):
        if (earlier := seen.setdefault(pair, index)) != index:
            raise InputError(
                f"{table.source} has the pair {quoted(left[index])}, {quoted(right[index])} twice, "
                f"in rows {table.rows[earlier]} and {table.rows[index]}. Remove one."
            )
    values = np.full((len(names), len(names)), np.nan)
    values[i, j] = numbers
    return Entries(names, values)


def _names(spellings: list[str], source: str) -> list[str]:
    names: dict[str, str] = {}
    for name in dict.fromkeys(spellings):
        names.setdefault(label_key(name), tidy(name))
    limits.check(
        len(names), limits.MAX_GROUPS, source, "groups", "Check that it is the right file."
    )
    return list(names.values())


def _check_names(table: Table, names: Sequence[str], places: list[str]) -> None:
    seen: dict[str, str] = {}
    for name, place in zip(names, places, strict=True):
        if not tidy(name):
            raise InputError(f"{table.source} has no group's name for {place}. Fill it in.")
        if (earlier := seen.setdefault(label_key(name), place)) != place:
            raise InputError(
                f"{table.source} has the name {quoted(name)} twice, in {earlier} and {place}. "
                "Give each group one row and one column."
            )


def _numbers(
    table: Table,
    column: str,
    diagonal: BoolArray,
    left: list[str],
    right: list[str],
    notes: list[str],
) -> FloatArray:
    values, text = table.numbers_or_text(column, notes, small=True)
    for index in np.flatnonzero(text | (values < 0) | np.isinf(values)).tolist():
        cell = table.cells[column][index]
        if diagonal[index] and cell.lower() in _DIAGONAL_MARKS:
            continue
        fault = (
            "is not a number"
            if text[index]
            else "is negative"
            if values[index] < 0
            else "is infinite"
        )
        raise InputError(
            f"{table.source} has {quoted(cell)} for {quoted(left[index])} with "
            f"{quoted(right[index])}, in row {table.rows[index]} and column "
            f"{table.columns.index(column) + 1}, which {fault}. A similarity is a number from 0 "
            "up, with 0 for groups that are not alike at all."
        )
    return values
