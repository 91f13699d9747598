"""A SIMD number for Numba: WIDTH floats, one per lane, that kernels treat as a single scalar.

The matrices of one time step are too small to vectorise, but the same step can be taken in many
places at once: a lane is a stretch of the record, a Gibbs chain or a particle. That spreads the
cost of looping over run-time sizes, so one compiled kernel serves every model.

`strip(array)` points at an array whose last axis is the lanes; `strip[i]` reads or writes its i-th
number and `strip + i` moves along it. Nothing is bounds-checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from .._checks import Array

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)

# What the compiled values are called in annotations.
Lanes = Any
Strip = Any


def aligned_zeros(*shape: int) -> Array:
    """Zeros of shape (*shape, WIDTH) that start on a cache line."""
    size = math.prod(shape) * WIDTH
    buffer = np.zeros(size + 8)
    start = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[start : start + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class _StripType(types.Type):
    def __init__(self) -> None:
        super().__init__("Strip")


@register_model(_LanesType)
@register_model(_StripType)
class _Layout(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if isinstance(kind, _LanesType) else _VECTOR.as_pointer())


LANES, _STRIP = _LanesType(), _StripType()


def as_vectors(context: Any, builder: Any, sig: Any, values: Any) -> list[Any]:
    """The arguments as vectors, scalars copied to every lane."""
    vectors = []
    for kind, value in zip(sig.args, values, strict=True):
        if kind != LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def typed(function: Any, rule: Callable[..., Any]) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            result = rule(*args)
            return None if result is None else signature(result, *args)

    infer_global(function)(Template)


def _arithmetic(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*as_vectors(context, builder, sig, values), flags=("contract",))

    typed(function, lambda *kinds: LANES if LANES in kinds else None)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)

typed(operator.neg, lambda kind: LANES if kind == LANES else None)
typed(operator.add, lambda kind, _: _STRIP if kind == _STRIP else None)
typed(operator.getitem, lambda kind, _: LANES if kind == _STRIP else None)
typed(operator.setitem, lambda kind, *_: types.none if kind == _STRIP else None)


@lower_builtin(operator.neg, _LanesType)
def _negate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return builder.fneg(values[0])


@lower_builtin(operator.add, _StripType, types.Integer)
def _advance(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]], inbounds=True)


def keep_loop_rolled(builder: Any) -> None:
    """An empty "convergent" instruction stops LLVM from unrolling the loop around it.

    These loops run a handful of times, so unrolling only adds branches, code and compile time.
    """
    nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
    builder.call(nothing, [], attrs=("convergent",))


@lower_builtin(operator.getitem, _StripType, types.Integer)
def _load(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    keep_loop_rolled(builder)
    return builder.load(_advance(context, builder, sig, values), align=8)


@lower_builtin(operator.setitem, _StripType, types.Integer, types.Any)
def _store(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    (value,) = as_vectors(context, builder, signature(None, sig.args[2]), values[2:])
    builder.store(value, _advance(context, builder, sig, values), align=8)
    return context.get_dummy_value()


def _operation(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    return result(*kinds), lambda context, builder, sig, values: emit(
        builder, *as_vectors(context, builder, sig, values)
    )


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = _VECTOR(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x, flags=("contract",)), _VECTOR(coefficient), flags=("contract",))
    return total


@intrinsic
def strip(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _VECTOR.as_pointer())

    return _STRIP(array), emit


@intrinsic
def splat(_: Any, x: Any) -> Any:
    """x in every lane."""
    return _operation(LANES, (x,), lambda builder, x: x)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then if a < b else otherwise`."""
    return _operation(
        LANES, (a, b, then, otherwise), lambda ll, a, b, x, y: ll.select(ll.fcmp_ordered("<", a, b), x, y)
    )


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    def emit(ll: Any, a: Any, b: Any) -> Any:
        mask = ir.IntType(WIDTH)
        return ll.icmp_unsigned("!=", ll.bitcast(ll.fcmp_ordered("<", a, b), mask), mask(0))

    return _operation(types.boolean, (a, b), emit)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _operation(LANES, (x,), lambda ll, x: _llvm(ll, "sqrt", x))


@intrinsic
def log(_: Any, x: Any) -> Any:
    """log x = e log 2 + 2 atanh((m - 1)/(m + 1)) for x = m 2^e; NaN unless x is positive and finite."""

    def emit(ll: Any, x: Any) -> Any:
        one, root_half, two_to_52 = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
        bits = ll.add(ll.bitcast(x, _BITS), _BITS(one - root_half))  # puts m in [√½, √2)
        m = ll.bitcast(ll.add(ll.and_(bits, _BITS(2**52 - 1)), _BITS(root_half)), _VECTOR)
        e = ll.fsub(ll.bitcast(ll.or_(ll.lshr(bits, _BITS(52)), _BITS(two_to_52)), _VECTOR), _VECTOR(2.0**52 + 1023))
        r = ll.fdiv(ll.fsub(m, _VECTOR(1.0)), ll.fadd(m, _VECTOR(1.0)))
        series = _polynomial(ll, ll.fmul(r, r), [2 / (2 * k + 1) for k in range(10)])
        value = ll.fadd(ll.fmul(e, _VECTOR(float(np.log(2)))), ll.fmul(r, series))
        valid = ll.and_(ll.fcmp_ordered(">", x, _VECTOR(1e-307)), ll.fcmp_ordered("<", x, _VECTOR(1e308)))
        return ll.select(valid, value, _VECTOR(float("nan")))

    return _operation(LANES, (x,), emit)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """exp x = 2^k exp(x - k log 2) for x ≤ 0; zero below -200, which keeps subnormal numbers out."""

    def emit(ll: Any, x: Any) -> Any:
        rounder = _VECTOR(1.5 * 2.0**52)  # adding it leaves the nearest integer in the low bits
        shifted = ll.fadd(ll.fmul(x, _VECTOR(float(1 / np.log(2)))), rounder)
        r = ll.fsub(x, ll.fmul(ll.fsub(shifted, rounder), _VECTOR(float(np.log(2)))))
        power = ll.bitcast(ll.shl(ll.add(ll.bitcast(shifted, _BITS), _BITS(1023)), _BITS(52)), _VECTOR)
        series = _polynomial(ll, r, (1 / np.cumprod([1.0, *range(1, 13)])).tolist())
        return ll.select(ll.fcmp_ordered("<", x, _VECTOR(-200.0)), _VECTOR(0.0), ll.fmul(series, power))

    return _operation(LANES, (x,), emit)
