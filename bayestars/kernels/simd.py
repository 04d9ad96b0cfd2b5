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
    context: Any, out: Any, layout: Any, table: Any, stride: Any, down: Any, across: Any
) -> Any:
    """Add a separable filter of a table to a block of `out`.

    `layout` is the block's start, the distance between its rows, and its height and width. The
    table's rows are `stride` apart. `down` and `across` each hold the taps' offsets, and weights.

    Both arrays must run on for LANES more entries. Left to itself, LLVM spends longer on setting up
    and finishing each row than on a small star's arithmetic.
    """

    def emit(machine: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = (
            machine.make_array(signature.args[k])(machine, builder, arguments[k]) for k in (0, 2)
        )
        start, pitch, rows, columns = cgutils.unpack_tuple(builder, arguments[1])
        (lines, by_line), (offsets, by_offset) = (
            [cgutils.unpack_tuple(builder, one) for one in cgutils.unpack_tuple(builder, taps)]
            for taps in arguments[4:]
        )
        index, vector = rows.type, ir.VectorType(ir.DoubleType(), LANES)

        def spread(value: Any) -> Any:
            lanes = ir.Constant(ir.VectorType(value.type, LANES), None)
            for lane in range(LANES):
                lanes = builder.insert_element(lanes, value, index(lane))
            return lanes

        def address(array: Any, base: Any, offset: Any) -> Any:
            for lane in (0, LANES - 1) if numba.config.BOUNDSCHECK else ():
                entry = builder.add(builder.add(base, offset), index(lane))
                cgutils.do_boundscheck(machine, builder, entry, array.nitems)
            first = builder.gep(builder.gep(array.data, [base]), [offset])
            return builder.bitcast(first, vector.as_pointer())

        def tapped(first: Any) -> list[Any]:
            return [builder.load(address(source, first, one), align=8) for one in offsets]

        def afresh(at: Any) -> Any:
            """The same index, hidden from LLVM, which would keep a pointer for every tap."""
            return builder.xor(at, builder.lshr(arguments[3], index(62)))

        def weighted(values: list[Any], weights: list[Any], total: Any) -> Any:
            for value, weight in zip(values, weights, strict=True):
                total = builder.fadd(total, builder.fmul(value, weight, flags=_FUSE), flags=_FUSE)
            return total

        lane = ir.Constant(ir.VectorType(index, LANES), list(range(LANES)))
        by_line, by_offset = list(map(spread, by_line)), list(map(spread, by_offset))
        with cgutils.for_range_slice(builder, index(0), columns, index(LANES)) as (column, _):
            wanted = builder.icmp_signed("<", lane, spread(builder.sub(columns, column)))
            masked = [builder.select(wanted, weight, vector(None)) for weight in by_line]
            with cgutils.for_range(builder, rows) as loop:
                at = builder.add(column, builder.mul(loop.index, arguments[3]))
                firsts = [afresh(builder.add(at, one)) for one in lines]
                sums = [weighted(tapped(first), by_offset, vector(None)) for first in firsts]
                entries = address(
                    target, builder.add(start, column), builder.mul(loop.index, pitch)
                )
                total = weighted(sums, masked, builder.load(entries, align=8))
                builder.store(total, entries, align=8)

    whole = numba.types.UniTuple(numba.intp, 4)
    return numba.void(out, whole, table, numba.intp, down, across), emit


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
def log_ratio(upper: float, lower: float) -> float:
    """The log of the ratio of two positive numbers, to 1e-11, in a form that compiles to SIMD.

    The C library's `log` is a scalar call, and would take most of a fit's time.
    """
    # A float's bits are nearly its logarithm, so this is the power of two nearest to the ratio.
    doublings = (_as_bits(upper) - _as_bits(lower) + (1 << 51)) & -(1 << 52)
    near = _from_bits(_as_bits(lower) + doublings)
    s = (upper - near) / (upper + near)
    q = s * s
    series = 2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11 + q * 2 / 13)))))
    return s * series + 0.6931471805599453 * numba.int32(doublings >> 52)
