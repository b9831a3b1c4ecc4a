"""The processor's vector instructions, which take the place of the functions of `simd` in compiled code."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates

from ql_fgt._base import simd

_VECTOR = ir.VectorType(ir.DoubleType(), simd.WIDTH)
_BITS = ir.VectorType(ir.IntType(64), simd.WIDTH)
# Adding this rounds a number to an integer, which the low bits of the sum then hold.
_ROUNDER = 1.5 * 2.0**52
# These add up to log(2). The first has few bits, so its multiples are exact.
_LOG2_PARTS = (0.693359375, -2.1219444005469057e-4)
_EXP_DEGREE = 13  # The next Taylor term is 4e-18 at log(2) / 2.
# Never add the flag "reassoc", which scalar code has: it cancels `_ROUNDER`, and leaves `_exp` 30% off.
_add = partial(ir.IRBuilder.fadd, flags=("contract",))
_subtract = partial(ir.IRBuilder.fsub, flags=("contract",))
_multiply = partial(ir.IRBuilder.fmul, flags=("contract",))


class _SimdType(types.Type):  # type: ignore[misc]
    """The numba type of a vector of `simd.WIDTH` doubles."""


_SIMD = _SimdType("Simd")
_AT = types.float64[::1], types.intp
INSTRUCTIONS: dict[Callable[..., Any], Any] = {}
extending.register_model(_SimdType)(partial(extending.models.PrimitiveModel, be_type=_VECTOR))


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Make numba compile each call of `function` as `emit(builder, *values)`.

    An array and the index after it reach `emit` as one address.
    """
    function = getattr(function, "function", function)

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            wanted = list(signature.args)
            if signature.args[:2] == _AT:  # The array may have any shape.
                wanted[0] = given[0].copy(dtype=types.float64, layout="C")
            return self._select([signature.return_type(*wanted)], given, keywords)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if signature.args[:2] == _AT:
            data = context.make_array(call.args[0])(context, builder, values[0]).data
            item = _VECTOR if _SIMD in (call.return_type, *call.args) else _VECTOR.element
            address = builder.bitcast(builder.gep(data, [values[1]], inbounds=True), item.as_pointer())
            values = address, *values[2:]
        result = emit(builder, *values)
        return context.get_dummy_value() if call.return_type == types.void else result

    INSTRUCTIONS[function] = types.Function(Template)
    templates.infer_global(function, INSTRUCTIONS[function])
    extending.lower_builtin(function, *map(type, signature.args))(lower)


def _splat(builder: Any, value: Any) -> Any:
    """Emit a vector with this value in every lane."""
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), simd.WIDTH)(None))


def _all_zero(builder: Any, vector: Any) -> Any:
    """Emit a test of whether every lane is zero. A NaN counts as not zero."""
    mask = builder.bitcast(builder.fcmp_unordered("!=", vector, _VECTOR(None)), ir.IntType(simd.WIDTH))
    return builder.icmp_unsigned("==", mask, mask.type(0))


def _exp(builder: Any, x: Any) -> Any:
    """Emit exp(x) = 2^n exp(x - n log 2), where n is the integer nearest to x / log 2."""
    for beyond, limit in ((">", _VECTOR(simd.EXP_LIMIT)), ("<", _VECTOR(-simd.EXP_LIMIT))):
        x = builder.select(builder.fcmp_ordered(beyond, x, limit), limit, x)
    rounded = _add(builder, _multiply(builder, x, _VECTOR(1 / math.log(2))), _VECTOR(_ROUNDER))
    whole, total = _subtract(builder, rounded, _VECTOR(_ROUNDER)), _VECTOR(0.0)
    for part in _LOG2_PARTS:
        x = _subtract(builder, x, _multiply(builder, whole, _VECTOR(part)))
    for power in range(_EXP_DEGREE, -1, -1):
        total = _add(builder, _multiply(builder, total, x), _VECTOR(1 / math.factorial(power)))
    # Shifted up by 52 bits, this is the biased exponent of the double 2^n.
    biased = builder.add(builder.bitcast(rounded, _BITS), _BITS(1023))
    return _multiply(builder, total, builder.bitcast(builder.shl(biased, _BITS(52)), _VECTOR))


_define(simd.load, _SIMD(*_AT), lambda builder, at: builder.load(at, align=8))
_define(simd.store, types.void(*_AT, _SIMD), lambda builder, at, x: builder.store(x, at, align=8))
_define(simd.peek, types.float64(*_AT), lambda builder, at: builder.load(at))
_define(simd.poke, types.void(*_AT, types.float64), lambda builder, at, x: builder.store(x, at))
_define(simd.splat, _SIMD(types.float64), _splat)
_define(simd.ramp, _SIMD(), lambda builder: _VECTOR(list(map(float, range(simd.WIDTH)))))
_define(simd.all_zero, types.boolean(_SIMD), _all_zero)
_define(simd.exp, _SIMD(_SIMD), _exp)
_define(operator.add, _SIMD(_SIMD, _SIMD), _add)
_define(operator.sub, _SIMD(_SIMD, _SIMD), _subtract)
_define(operator.mul, _SIMD(_SIMD, _SIMD), _multiply)
