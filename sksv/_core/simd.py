"""A vector of eight doubles for numba, with its arithmetic, loads and stores.

The filter's loops are a few dozen states long, too short for automatic vectorisation to pay. These
operations emit LLVM vector instructions, which LLVM maps to AVX-512, AVX2, SSE or NEON. Loads and
stores are not bounds-checked: callers pad their arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from sksv._utils.typing import Floats

LANES = 8
# exp() is zero below this, which keeps products clear of slow denormal numbers.
EXP_CUTOFF = -400.0

Vector = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_POINTER = _VECTOR.as_pointer()
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sksv.Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned(size: int, *, zero: bool = True) -> Floats:
    """Return a new array that starts on a cache line: zeros, or uninitialised if not ``zero``."""
    raw = np.zeros(size + LANES) if zero else np.empty(size + LANES)
    address = raw.__array_interface__["data"][0]
    skip = -(address // raw.itemsize) % LANES
    return raw[skip : skip + size]


def _constant(value: float) -> Any:
    """Return an LLVM vector with ``value`` in every lane."""
    return ir.Constant(_VECTOR, [value] * LANES)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """Emit code for the vector whose lane i is ``vector[order[i]]``."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _operand(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit code for an argument as an operand: an array's data pointer, or else a vector."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float64)
    in_first_lane = builder.insert_element(_constant(0.0), number, _INDEX(0))
    return _shuffle(builder, in_first_lane, [0] * LANES)


def _define(emit: Callable[..., Any], result: Any = _vector, name: Any = None) -> Any:
    """Return a function for kernels to call, whose code ``emit(builder, *operands)`` generates.

    ``result`` is its numba type. Given an operator as ``name``, overload that for vectors. A
    leading array and position become one pointer, and a number becomes a vector of copies.
    """

    def compiled_only(*arguments: Any) -> Any:
        raise RuntimeError("sksv needs numba's compiler: unset NUMBA_DISABLE_JIT.")

    def infer(*kinds: Any) -> Any:
        return result if name is None or _vector in kinds else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = signature.args
        operands = [
            _operand(context, builder, *pair) for pair in zip(arguments, kinds, strict=True)
        ]
        if kinds and isinstance(kinds[0], types.Array):
            offset = context.cast(builder, arguments[1], kinds[1], types.intp)
            operands[:2] = [builder.gep(operands[0], [offset])]
        value = emit(builder, *operands)
        return context.get_dummy_value() if result == types.none else value

    function = name or compiled_only
    # numba reads the typer's signature, and does not take *args there.
    type_callable(function)(lambda _: lambda a=None, b=None, c=None, d=None: infer(a, b, c, d))
    if name is None:
        lower_builtin(function, types.VarArg(types.Any))(lower)
    else:
        for pair in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
            lower_builtin(function, *pair)(lower)
    return function


def _where_greater(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Emit code for ``np.where(a > b, then, otherwise)``."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return _where_greater(builder, a, b, a, b)


def _minimum(builder: Any, a: Any, b: Any) -> Any:
    return _where_greater(builder, b, a, a, b)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    """Return a function that emits a binary LLVM instruction, such as ``fadd``."""
    # "contract" lets a multiplication and an addition fuse.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


_add = _arithmetic("fadd")
_subtract = _arithmetic("fsub")
_multiply = _arithmetic("fmul")


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that emits code to reduce a vector's lanes to a number, by ``combine``."""

    def emit(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            swapped = _shuffle(builder, vector, [lane ^ distance for lane in range(LANES)])
            vector = combine(builder, vector, swapped)
        return builder.extract_element(vector, _INDEX(0))

    return emit


# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
# log(2) in two parts, so that a whole multiple of the first is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# The layout of a double.
_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52


def _nearest(builder: Any, x: Any) -> Any:
    """Emit code that rounds each lane to the nearest whole number."""
    return builder.fsub(builder.fadd(x, _constant(_ROUNDER)), _constant(_ROUNDER))


def _exp(builder: Any, x: Any) -> Any:
    """Emit code for exp(x) in each lane, which is 0 up to ``EXP_CUTOFF``.

    It computes 2**k * exp(r) with |r| <= log(2) / 2, by a Taylor series good to 2e-16.
    """
    inside = _minimum(builder, _maximum(builder, x, _constant(EXP_CUTOFF)), _constant(700.0))
    k = _nearest(builder, builder.fmul(inside, _constant(1 / math.log(2))))
    r = _subtract(builder, inside, _multiply(builder, k, _constant(_LN2_HIGH)))
    r = _subtract(builder, r, _multiply(builder, k, _constant(_LN2_LOW)))
    # Estrin's scheme: its chain of dependent operations is 4 long, where Horner's is 12.
    terms = [_constant(1 / math.factorial(power)) for power in range(13)]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        merged = [_add(builder, low, _multiply(builder, high, r)) for low, high in pairs]
        terms = merged + terms[2 * len(merged) :]
        r = builder.fmul(r, r)
    biased = builder.bitcast(builder.fadd(k, _constant(_ROUNDER + _EXPONENT_BIAS)), _BITS)
    exponent_bits = builder.shl(biased, ir.Constant(_BITS, [_MANTISSA_BITS] * LANES))
    power_of_two = builder.bitcast(exponent_bits, _VECTOR)
    value = builder.fmul(terms[0], power_of_two)
    return _where_greater(builder, x, _constant(EXP_CUTOFF), value, _constant(0.0))


_define(_add, name=operator.add)
_define(_subtract, name=operator.sub)
_define(_multiply, name=operator.mul)
_define(_arithmetic("fdiv"), name=operator.truediv)

# These three take an array and a flat position.
item = _define(lambda builder, at: builder.load(at), types.float64)
load = _define(lambda builder, at: builder.load(builder.bitcast(at, _POINTER), align=8))
store = _define(
    lambda builder, at, x: builder.store(x, builder.bitcast(at, _POINTER), align=8), types.none
)
# Unlike ``a * b``, this is never fused with an addition that follows it.
rounded_product = _define(lambda builder, a, b: builder.fmul(a, b))
splat = _define(lambda builder, x: x)  # a number in every lane
lane_numbers = _define(lambda builder: ir.Constant(_VECTOR, [float(i) for i in range(LANES)]))
where_greater = _define(_where_greater)
# Lane by lane.
maximum = _define(_maximum)
minimum = _define(_minimum)
nearest = _define(_nearest)
exp = _define(_exp)
# Over the lanes of one vector.
total = _define(_reduction(_add), types.float64)
largest = _define(_reduction(_maximum), types.float64)
smallest = _define(_reduction(_minimum), types.float64)
