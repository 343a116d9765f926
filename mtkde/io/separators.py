"""Finding the separator of a text table from its first rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mtkde.errors import InputError
from mtkde.io.layout import HEAD_ROWS, HeaderTest, find_header
from mtkde.io.text import quoted

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def named_separator(separator: str) -> str:
    """Return the character that a user gave to --separator."""
    separator = _NAMED.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\r\n\x00':
        raise InputError(
            f"The separator is {quoted(separator)}. Give --separator one character, such as ';', "
            "or the word tab or space."
        )
    return separator


def find_separator(text: str, test: HeaderTest | None) -> str:
    """Choose the separator that yields the wanted header, or else the most even rows."""

    def merit(separator: str) -> tuple[bool, bool, bool, float]:
        rows = [row for row, _ in first_records(text, separator)]
        index = find_header(rows, test)
        if separator == " " and (
            tabbed := aligned_as_tabs(text[: 1 << 16].rpartition("\n")[0], test)
        ):
            rows = [row for row, _ in first_records(tabbed, "\t")]
            index = find_header(rows, test)
        if index is None or len(rows[index]) < 2:
            return False, False, False, 0.0
        lengths = Counter(len(row) for row in rows[index + 1 :] if row)
        width = len(rows[index])
        even = (lengths[width] + 0.9 * lengths[width + 1] + 0.5) / (lengths.total() + 0.5)
        wanted = test is not None and test(rows[index])
        likely = even > 0.5
        # Spaces part the words of any title or label, so they come last.
        return (
            wanted and (likely or separator != " "),
            likely and separator != " ",
            likely,
            round(even, 1),
        )

    best = max(_SEPARATORS, key=merit)
    return best if merit(best)[3] and (best != " " or merit(best)[2]) else ","


def aligned_as_tabs(text: str, test: HeaderTest | None) -> str | None:
    """Return text with tabs, if two spaces or more part all its columns, and single ones words."""
    start = [re.split(r" {2,}|\t", line.strip()) for line in islice(lines_of(text), HEAD_ROWS)]
    index = find_header(start, test)
    if index is None or {len(row) for row in start[index:] if row[1:]} != {len(start[index])}:
        return None
    return re.sub(r" {2,}", "\t", "\n".join(line.strip(" ") for line in text.split("\n")))


def first_records(text: str, separator: str) -> list[tuple[list[str], int]]:
    """Return the first rows, each with the offset at which it ends."""
    end = 0

    def lines() -> Iterator[str]:
        nonlocal end
        for line in lines_of(text):
            end += len(line)
            yield trimmed(line, separator)

    rows = []
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append((row, end))
    except csv.Error:
        pass  # The reading of the body meets the same fault, and names its row.
    return rows


def lines_of(text: str) -> Iterator[str]:
    """Yield lines with their ends, without a copy of the whole text."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def trimmed(line: str, separator: str) -> str:
    """Where spaces are the separator, drop those that only indent or pad a line."""
    return line.replace("\t", " ").strip() + "\n" if separator == " " else line
