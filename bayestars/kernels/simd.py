"""The two innermost operations, written so that they run on several pixels at once."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayestars.kernels.compiled import inner

LANES = 4
_FUSE = ("contract", "nsz")


@intrinsic
def add_taps(
    context: Any, out: Any, target: Any, table: Any, source: Any, taps: Any, weights: Any, n: Any
) -> Any:
    """For k below n, add the sum of ``weights[j] * table[source + taps[j] + k]`` to
    ``out[target + k]``.

    Both arrays must run on for LANES more entries. Left to itself, LLVM spends longer checking for
    overlaps and finishing each row one pixel at a time than on a small star's arithmetic.
    """

    def emit(machine: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out_data, table_data = (
            machine.make_array(signature.args[k])(machine, builder, arguments[k]).data
            for k in (0, 2)
        )
        start, origin, length = arguments[1], arguments[3], arguments[6]
        index, vector = length.type, ir.VectorType(ir.DoubleType(), LANES)

        def spread(value: Any) -> Any:
            lanes = ir.Constant(ir.VectorType(value.type, LANES), None)
            for lane in range(LANES):
                lanes = builder.insert_element(lanes, value, index(lane))
            return lanes

        def address(data: Any, at: Any) -> Any:
            return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())

        offsets = cgutils.unpack_tuple(builder, arguments[4])
        factors = [spread(weight) for weight in cgutils.unpack_tuple(builder, arguments[5])]
        with cgutils.for_range_slice(builder, index(0), length, index(LANES)) as (k, _):
            total, at = vector(None), builder.add(origin, k)
            for offset, factor in zip(offsets, factors, strict=True):
                entries = builder.load(address(table_data, builder.add(at, offset)), align=8)
                total = builder.fadd(total, builder.fmul(entries, factor, flags=_FUSE), flags=_FUSE)
            lane = ir.Constant(ir.VectorType(index, LANES), list(range(LANES)))
            wanted = builder.icmp_signed("<", lane, spread(builder.sub(length, k)))
            place = address(out_data, builder.add(start, k))
            total = builder.select(wanted, total, vector(None))
            builder.store(builder.fadd(builder.load(place, align=8), total), place, align=8)

    return numba.void(out, numba.intp, table, numba.intp, taps, weights, numba.intp), emit


@intrinsic
def _as_bits(context: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(numba.int64))

    return numba.int64(numba.float64), emit


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(numba.float64))

    return numba.float64(numba.int64), emit


@inner
def vector_log(value: float) -> float:
    """The logarithm of a positive number, to 1e-12, in a form that compiles to SIMD.

    The C library's `log` is a scalar call, and would take most of a fit's time.
    """
    bits = _as_bits(value)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 0.707 and 1.414
    mantissa = _from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
    return 2.0 * s * series + 0.6931471805599453 * numba.int32(exponent)
