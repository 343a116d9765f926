"""One way to compile inner loops: cached on disk, free of the GIL, with IEEE division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, flags: set[str]) -> F:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": flags,
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the package's folder nor the user's cache can be written.
        return cast(F, numba.njit(**options)(function))


def compiled(function: F) -> F:
    """Compile `function` on its first call. Infinities and NaN keep their meaning."""
    return _compile(function, {"contract"})


def compiled_sum(function: F) -> F:
    """Compile like `compiled`, and let sums be reordered so that they vectorise."""
    return _compile(function, {"contract", "reassoc", "nsz"})
