"""How the kernels are compiled and cached. Every compiled source lives in this folder."""

import gc
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

from numba import njit, typeof, types
from numba.core import compiler
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

# Kernels allocate nothing, so they can do without numba's atomic reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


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


class _Pipeline(compiler.Compiler):
    """numba's passes, less those for closures and array expressions, which no kernel has."""

    def define_pipelines(self) -> Any:
        (manager,) = super().define_pipelines()
        needless = {"inline_closure_likes", "inline_overloads", "nopython_rewrites"}
        manager.passes = [own for own in manager.passes if own[0].name() not in needless]
        manager.finalize()
        return [manager]


class _Part(JITCodeLibrary):
    """Code that only goes into kernels. They optimise it, and it needs no machine code itself."""

    def _optimize_functions(self, module: Any) -> None:
        return

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _without_collection(function: Callable[..., Any]) -> Callable[..., Any]:
    """Pause the garbage collector in a call. It takes a tenth of the time of compiling."""

    def paused(*arguments: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return function(*arguments)
        finally:
            if was_enabled:
                gc.enable()

    return paused


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls: cached on disk, with the GIL released."""
    # numba names its cache files after the function, and watches only the defining file.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = njit(nogil=True, pipeline_class=_Pipeline, **_OPTIONS)(function)
    compiled.compile = _without_collection(compiled.compile)
    if _DIGEST:
        with suppress(RuntimeError, OSError):  # nowhere to write
            compiled._cache = _OptionalCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into each kernel that calls it. Python can still call it too.

    numba's own ways build each such function to the end, which doubles the time of a first fit.
    """

    @cache
    def part(*kinds: Any) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline = True
        flags.error_model = _OPTIONS["error_model"]
        target = cpu_target.target_context
        library = _Part(target.codegen(), function.__name__)
        pipeline = _Pipeline(cpu_target.typing_context, target, library, kinds, None, flags, {})
        return pipeline.compile_extra(function)

    @wraps(function)  # numba reads its signature
    def typer(*kinds: Any) -> Any:
        return part(*map(types.unliteral, kinds)).signature

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = part(*signature.args)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


@inlined
def at_least(x: Any, low: Any) -> Any:
    """Do as ``max``, which numba compiles as a function of its own, for each type and caller."""
    return low if x < low else x


@inlined
def at_most(x: Any, high: Any) -> Any:
    """Do as ``min``."""
    return high if x > high else x


def bound(compiled: Any, *arguments: Any) -> Callable[[], Any]:
    """Fix a kernel's arguments. numba takes microseconds to work out their types on each call."""
    return partial(compiled.compile(tuple(map(typeof, arguments))), *arguments)
