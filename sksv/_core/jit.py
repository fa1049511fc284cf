"""The decorators that compile functions with numba, and cache the machine code on disk.

numba's cache can mix up the variants of one function: it numbers their files in the order of
compilation, takes no lock, and writes the index before the code. It also notices edits only to the
file that defines the function. So each variant is compiled from a copy of the function, whose name
has a hash of everything that the code depends on. A name then only ever holds one piece of code.
"""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.extending import register_jitable

Function = Callable[..., Any]

_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_CONFIG: Any = numba.config  # type checkers cannot see its settings
_COMPILING = threading.Lock()


def inlined(function: Function) -> Function:
    """Let kernels call a function, which is compiled into each. Python can still call it too."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


class _Kernel:
    """A compiled function that Python calls, with the GIL released. Other kernels cannot call it.

    The arguments are positional: arrays, numbers, None, or named tuples of these. Each combination
    of their types is compiled at its first call, or loaded from the cache.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._variants: dict[tuple[Any, ...], Function] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._variant(arguments)(*arguments)

    def bind(self, *arguments: Any) -> Callable[[], Any]:
        """Return the kernel with fixed arguments, whose variant is not looked up on each call."""
        return partial(self._variant(arguments), *arguments)

    def _variant(self, arguments: tuple[Any, ...]) -> Function:
        """Return the function compiled for exactly the types of these arguments."""
        key = _type_key(arguments)
        variant = self._variants.get(key)
        if variant is None:
            with _COMPILING:
                variant = _compile(self._function, tuple(map(numba.typeof, arguments)))
            self._variants[key] = variant
        return variant


def kernel(function: Function) -> _Kernel:
    """Make a function a kernel, which Python calls as compiled code."""
    return _Kernel(function)


def _type_key(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a key that differs whenever the values' numba types do. ``typeof`` is far slower."""
    key: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            key.append((value.dtype, value.ndim, value.flags.num))  # layout and writeability
        elif isinstance(value, tuple):
            key.append((type(value), _type_key(value)))
        else:
            key.append(type(value))
    return tuple(key)


@cache
def _compile(function: Function, signature: tuple[Any, ...]) -> Any:
    """Return a numba dispatcher that has the function for one signature, cached if possible."""
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__name__}_{_variant_hash(signature)}"
    # The cache only saves time, so no fault of it may stop the work, and a damaged pickle can raise
    # anything. An error that is not the cache's is raised again by the last line.
    if _SOURCES:
        with suppress(Exception):
            return numba.njit(signature, cache=True, **_OPTIONS)(copy)
        with suppress(Exception):
            numba.njit(cache=True)(copy).recompile()  # empties the index for the next process
    return numba.njit(signature, **_OPTIONS)(copy)


def _variant_hash(signature: tuple[Any, ...]) -> str:
    """Return a hash of the argument types, compiler, processor and all sources in this folder."""
    compiler = (numba.__version__, llvmlite.__version__)
    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features on some systems
        processor.append(binding.get_host_cpu_features().flatten())
    overrides = (_CONFIG.CPU_NAME, _CONFIG.CPU_FEATURES, _CONFIG.ENABLE_AVX)
    description = repr(([str(kind) for kind in signature], compiler, processor, overrides))
    return hashlib.sha256(b"\0".join([description.encode(), *_SOURCES])).hexdigest()[:16]
