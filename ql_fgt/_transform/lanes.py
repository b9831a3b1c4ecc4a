"""An explicit vector of eight doubles for kernels. LLVM maps it to whatever the processor has.

numba vectorises a plain loop, but does not keep a tile of sums in registers across one, which is what
small matrix products need. Indices are flat, into C-contiguous float64 arrays, and are not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ql_fgt._base.jit import lean_kernel

WIDTH = 8
Lanes = Any  # exists in compiled code only

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]], inbounds=True)


def _load(typing: Any, array: Any, index: Any) -> Any:
    """load(array, index): the eight numbers from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.intp), emit


def _store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """store(array, index, lanes): write eight numbers from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, _LANES), emit


def _peek(typing: Any, array: Any, index: Any) -> Any:
    """peek(array, index): one number, without the test for a negative index that stops vectorisation."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return types.float64(array, types.intp), emit


def _poke(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """poke(array, index, value): write one number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments))

    return types.void(array, types.intp, types.float64), emit


def _splat(typing: Any, value: Any) -> Any:
    """splat(value): eight copies of a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float64), emit


def _power_of_two(typing: Any, lanes: Any) -> Any:
    """2**n, from n + `_ROUNDER`, whose low bits hold n."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), WIDTH)
        biased = builder.add(builder.bitcast(arguments[0], bits), bits([1023] * WIDTH))
        return builder.bitcast(builder.shl(biased, bits([52] * WIDTH)), _VECTOR)

    return _LANES(_LANES), emit


def _clamp(typing: Any, lanes: Any, bound: Any) -> Any:
    """Each number limited to [-bound, bound]; NaN stays."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, high = arguments
        low = builder.fsub(_VECTOR(None), high)
        value = builder.select(builder.fcmp_ordered(">", value, high), high, value)
        return builder.select(builder.fcmp_ordered("<", value, low), low, value)

    return _LANES(_LANES, _LANES), emit


def _all_zero(typing: Any, lanes: Any) -> Any:
    """all_zero(lanes): whether all eight numbers are zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_unordered("!=", arguments[0], _VECTOR(None)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", flags, ir.IntType(WIDTH)(0))

    return types.boolean(_LANES), emit


def _ramp(typing: Any) -> Any:
    """ramp(): 0 to 7."""
    return _LANES(), lambda *_: _VECTOR(list(map(float, range(WIDTH))))


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    def typed(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _LANES(_LANES, _LANES), emit

    apply = intrinsic(typed)

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None

    overload(operation)(choose)


load, store, peek, poke, splat = (intrinsic(typed) for typed in (_load, _store, _peek, _poke, _splat))
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
ramp, all_zero, _two_to, _clamped = map(intrinsic, (_ramp, _all_zero, _power_of_two, _clamp))

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number
_LOG2_HIGH = 0.693359375  # few bits, so its multiples are exact
_LOG2_LOW = -2.1219444005469057e-4
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@lean_kernel
def exp(x: Lanes) -> Lanes:
    """To about one unit in the last place for |x| <= 708; beyond that, exp(+-708)."""
    x = _clamped(x, splat(708.0))
    rounded = x * splat(1 / math.log(2)) + splat(_ROUNDER)
    whole = rounded - splat(_ROUNDER)
    rest, total = x - whole * splat(_LOG2_HIGH) - whole * splat(_LOG2_LOW), splat(0.0)
    for coefficient in _TAYLOR:
        total = total * rest + splat(coefficient)
    return total * _two_to(rounded)
