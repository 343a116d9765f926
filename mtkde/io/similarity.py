"""Expert tables: how alike each pair of groups is, as a matrix, a triangle or a list of pairs."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mtkde._types import FloatArray
from mtkde.errors import InputError
from mtkde.io.similarity_layouts import Entries, read_entries
from mtkde.io.sources import PathLike
from mtkde.io.table import Table
from mtkde.io.tables import read_table
from mtkde.io.text import label_key, listed, quoted


def read_similarity(
    path: PathLike,
    notes: list[str] | None = None,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read an expert's table of how alike groups are.

    The file is a text table, a workbook or Parquet. It holds a matrix with the groups' names
    above and to the left, one triangle of that, or a row for each pair: two names and a number.
    A pair that is given twice gets the mean of its two values.

    Returns a square, symmetric DataFrame with the names as index and columns and 0 on the
    diagonal. What the reader had to decide is appended to `notes`. A negative entry, text in
    place of a number, a repeated name or a missing pair raises `InputError`, naming the cell.
    """
    notes = [] if notes is None else notes
    about_file: list[str] = []
    table = read_table(
        path, about_file, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal
    )
    # A triangle's rows are short by design.
    notes += [note for note in about_file if "fewer cells than its header" not in note]
    return _symmetric(read_entries(table, notes), table.source, notes)


def align_similarity(table: pd.DataFrame, groups: Sequence[str], notes: list[str]) -> FloatArray:
    """Return the table's entries for `groups`, matched by name, shape (T, T).

    A table that did not come from `read_similarity` is checked as that would check it.
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The similarity table is a {type(table).__name__}. Give a DataFrame with the groups' "
            "names as its index and columns, or the path of a file."
        )
    if not isinstance(table.index, pd.RangeIndex) or table.index.equals(table.columns):
        table = table.rename_axis(index=[""] * table.index.nlevels).reset_index(
            allow_duplicates=True
        )
    source = "the similarity table"
    square = _symmetric(read_entries(Table.from_frame(table, source), notes), source, notes)
    position = {label_key(name): index for index, name in enumerate(square.index)}
    wanted = {label_key(group) for group in groups}
    spare = {key: square.index[index] for key, index in position.items() if key not in wanted}
    if absent := [group for group in groups if label_key(group) not in position]:
        close = difflib.get_close_matches(label_key(absent[0]), spare or position, 1, 0.5)
        nearest = quoted(square.index[position[close[0]]]) if close else ""
        hint = f" The nearest spelling to {quoted(absent[0])} is {nearest}." if close else ""
        raise InputError(
            f"The similarity table lacks the group{'s' * (len(absent) > 1)} "
            f"{listed(absent)}.{hint} "
            f"It has {listed(square.index)}. Correct the name, or add a row and a column for it."
        )
    if spare:
        notes.append(
            "Groups of the similarity table that have no events were left out: "
            f"{listed(spare.values())}."
        )
    order = [position[label_key(group)] for group in groups]
    return np.array(square.to_numpy()[np.ix_(order, order)], dtype=float)


def _symmetric(entries: Entries, source: str, notes: list[str]) -> pd.DataFrame:
    names, given = entries.names, entries.values
    lacking = np.isnan(given) & np.isnan(given.T)
    np.fill_diagonal(lacking, False)
    if lacking.any():
        a, b = np.argwhere(lacking)[0]
        more = np.count_nonzero(lacking) // 2 - 1
        others = f", nor for {more:,} more of the pairs" if more else ""
        raise InputError(
            f"{source} has no value for {quoted(names[a])} with {quoted(names[b])}{others}. "
            f"Give every pair a number, with 0 for groups that are not alike at all."
        )
    values = np.where(np.isnan(given), given.T, given)
    np.fill_diagonal(values, 0.0)
    gaps = np.abs(values - values.T)
    a, b = np.unravel_index(np.argmax(gaps), gaps.shape)
    if gaps[a, b] > 1e-12 * values.max():
        zeros = len(names) > 2 and not (np.triu(values).any() and np.tril(values).any())
        notes.append(
            f"{source} is not symmetric, so each pair's two values were averaged. The largest "
            f"difference is {gaps[a, b]:.6g}, between {quoted(names[a])} and {quoted(names[b])} "
            f"({values[a, b]:.6g} and {values[b, a]:.6g})."
            + " If one triangle's zeros stand for empty cells, clear them."
            * zeros
        )
    if len(names) > 1 and not values.any():
        notes.append(f"{source} gives every pair 0, so no group borrows from another.")
    return pd.DataFrame(values / 2 + values.T / 2, index=names, columns=names)
