"""How the kernels are compiled and cached. Every compiled source lives in this folder."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit, typeof
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

# Kernels allocate nothing, so they can do without numba's atomic reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def _digest() -> str:
    """Hash every source that a kernel can contain. Empty if there are none to read."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:16] if sources else ""


_DIGEST = _digest()


class _OptionalCache(FunctionCache):
    """A cache only saves time, so a full disk or a damaged file must not stop the work."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls: cached on disk, with the GIL released."""
    # numba names its cache files after the function, and watches only the defining file.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = njit(nogil=True, **_OPTIONS)(function)
    if _DIGEST:
        with suppress(RuntimeError, OSError):  # nowhere to write
            compiled._cache = _OptionalCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into each kernel that calls it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def bound(compiled: Any, *arguments: Any) -> Callable[[], Any]:
    """Fix a kernel's arguments. numba takes microseconds to work out their types on each call."""
    return partial(compiled.compile(tuple(map(typeof, arguments))), *arguments)
