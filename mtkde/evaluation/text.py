"""An evaluation as plain tables, with the verdict on the last line."""

import textwrap
import unicodedata
from collections.abc import Sequence

from mtkde.evaluation.result import Difference, Evaluation

_WIDTH = 100
_LABEL = 32


def render(evaluation: Evaluation) -> str:
    """Return the tables. Labels lose any character that a terminal would obey."""
    rows = [*evaluation.results, *evaluation.baselines]
    overall = [["estimator", "MRR", "less single [95%]", "log score", "less single [95%]", "AUC"]]
    overall += [
        [
            row.estimator,
            f"{row.mrr:.6f}",
            _difference(row.versus_single.get("mrr"), 4),
            f"{row.log_score:z.3f}",
            _difference(row.versus_single.get("log_score"), 3),
            f"{row.auc:.3f}",
        ]
        for row in rows
    ]
    sections = [
        f"Model {evaluation.model}: {evaluation.events:,} held-out events, "
        f"{evaluation.cells:,} cells.\n{textwrap.fill(evaluation.method, _WIDTH)}",
        _table(overall),
    ]
    if rows[0].top:
        top = [["hit rate, PAI, PEI*", *(f"top {100 * t.share:g}% of area" for t in rows[0].top)]]
        top += [
            [row.estimator, *(f"{t.hit_rate:.1%} {t.pai:6.2f} {t.pei:5.2f}" for t in row.top)]
            for row in rows
        ]
        sections.append(_table(top))
    if len(rows[0].groups) > 1:
        for title, metric, digits in (("MRR", "mrr", 4), ("log score", "log_score", 3)):
            table = [[f"{title} by group", "events", *(row.estimator for row in rows)]]
            for i, group in enumerate(rows[0].groups):
                scores = (f"{getattr(row.groups[i], metric):z.{digits}f}" for row in rows)
                table.append([_label(group.name), f"{group.events:,}", *scores])
            sections.append(_table(table))
    return "\n\n".join([*sections, evaluation.verdict])


def _difference(difference: Difference | None, digits: int) -> str:
    if difference is None:
        return ""
    text = f"{difference.difference:+.{digits}f}"
    if difference.interval is None:
        return text
    low, high = difference.interval
    return f"{text} [{low:+.{digits}f}, {high:+.{digits}f}]"


def _label(name: str) -> str:
    plain = "".join("?" if unicodedata.category(c) in ("Cc", "Cf", "Zl", "Zp") else c for c in name)
    # Long labels often differ only at their ends.
    return plain if len(plain) <= _LABEL else f"{plain[: _LABEL - 15]}...{plain[-12:]}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
