"""Lengths as people write them: a number and a unit."""

import math
import re

from mtkde.errors import InputError

FOOT = 0.3048

_METRES = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["km", "kilometre", "kilometres", "kilometer", "kilometers"], 1000.0),
    **dict.fromkeys(["ft", "foot", "feet"], FOOT),
    **dict.fromkeys(["yd", "yard", "yards"], 3 * FOOT),
    **dict.fromkeys(["mi", "mile", "miles"], 5280 * FOOT),
}
_LENGTH = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z°]*)", re.ASCII)
_SHORTEST, _LONGEST = 1e-6, 1e9


def parse_length(text: object, what: str = "length") -> float:
    """Return a length such as `12.5m`, `2km` or `300ft` in metres."""
    typed = str(text).strip()
    found = _LENGTH.fullmatch(" ".join(typed.lower().split()))
    if found is None:
        comma = " Use a point for decimals, and no thousands separator." if "," in typed else ""
        raise InputError(
            f"The {what} {typed!r} is not a length. Write it like 100m, 2km or 300ft.{comma}"
        )
    number, unit = found.groups()
    if not unit:
        raise InputError(
            f"The {what} {typed} has no unit. Add one, as in {number}m, {number}km or {number}ft."
        )
    if unit not in _METRES:
        raise InputError(f"The {what} {typed!r} has an unknown unit. Use m, km, ft, yd or mi.")
    metres = float(number) * _METRES[unit]
    if metres <= 0:
        raise InputError(f"The {what} is {typed}. Give a length above zero, such as 100m.")
    if not _SHORTEST <= metres <= _LONGEST:
        raise InputError(f"The {what} {typed} is no length on a map. Give one such as 100m.")
    return metres


def in_unit(metres: float, metres_per_unit: float) -> float:
    """Convert a length to a CRS's unit. Whole feet stay whole where that is the US survey foot."""
    feet = round(metres / FOOT, 3)
    if math.isclose(metres_per_unit, FOOT, rel_tol=1e-5) and math.isclose(feet * FOOT, metres):
        return feet
    return float(f"{metres / metres_per_unit:.14g}")


def write_length(size: float, metres_per_unit: float = 1.0) -> str:
    """Write a length in a CRS's unit so that `parse_length` and `in_unit` give it back."""
    if math.isclose(metres_per_unit, FOOT, rel_tol=1e-5) and size == round(size, 3):
        return f"{size:.15g}ft"
    metres = size * metres_per_unit
    return f"{metres / 1000:.15g}km" if metres >= 1000 else f"{metres:.15g}m"


def rough_length(metres: float) -> str:
    """Write a length for a message, to three digits or so."""
    value, unit = (metres / 1000, "km") if metres >= 1000 else (metres, "m")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def round_length(size: float) -> float:
    """Return the round number nearest to `size` in ratio, such as 60, 100 or 250."""
    power = math.floor(math.log10(size))
    steps = [float(f"{step}e{power}") for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)]
    return min(steps, key=lambda step: abs(math.log(step / size)))
