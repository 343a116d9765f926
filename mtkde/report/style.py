"""Colours and labels that the figures and the page have in common."""

from __future__ import annotations

import textwrap

from mtkde.io.text import printable

RISK_COLOURS, CHANCE_COLOURS = "magma", "viridis"
ACCENT, SECOND, THIRD, MUTED, INK = "#8c2981", "#2a788e", "#c77700", "#a9adb7", "#1d2129"
HOTSPOT, EVENT = "#3ee6ff", "#9dff6b"
TIMES = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
"""Relative risks at which a scale may have a tick."""


def label(text: str, width: int = 32, lines: int = 1) -> str:
    """Fit a user's text into `lines` lines, and keep Matplotlib from reading it as mathematics."""
    text, room = printable(text), width * lines - 6 * (lines - 1)
    if len(text) > room:
        # Long labels often differ only at their ends.
        text = f"{text[: room - 1 - room // 3]}…{text[-(room // 3) :]}"
    return ("\n".join(textwrap.wrap(text, width)) if lines > 1 else text).replace("$", r"\$")
