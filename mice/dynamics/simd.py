"""The innermost loops, with a point's four coordinates, or a row of numbers, in a vector register.

numba does not vectorise loops so short, so they are given to it as LLVM instructions. They suit any
processor, and take under half the time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDE = 16
INDEX, POINT = ir.IntType(32), ir.VectorType(ir.FloatType(), 4)


@intrinsic
def push_apart(
    _: Any, points: Any, forces: Any, table: Any, scale: Any, own: Any, near: Any
) -> Any:
    """Does this, with no check of any index:

    for n in near:
        d = points[own] * (1, 1, 1, 0) - points[n]
        push = d * table[min(int(scale * d @ d), len(table) - 1)]
        forces[own] += push
        forces[n] -= push

    The arrays are contiguous; `points` and `forces` are float32 (n, 4), and `near` is uint32.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        points, forces, table, others = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 1, 2, 5)
        )
        scale, own = values[3:5]
        fast = ("contract", "nnan")

        def row(array: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, POINT.as_pointer()), [index])

        def shuffled(vector: Any, *order: int) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(INDEX, 4)(list(order)))

        centre = builder.load(row(points, own), align=4)
        centre = builder.insert_element(centre, ir.FloatType()(0), INDEX(3))
        last = builder.sub(builder.trunc(table.nitems, INDEX), INDEX(1))
        total = cgutils.alloca_once(builder, POINT)
        builder.store(POINT([0.0] * 4), total)
        with cgutils.for_range(builder, others.nitems) as loop:
            n = builder.zext(builder.load(builder.gep(others.data, [loop.index])), own.type)
            d = builder.fsub(centre, builder.load(row(points, n), align=4))
            square = builder.fmul(d, d)
            square = builder.fadd(square, shuffled(square, 2, 3, 0, 1))
            square = builder.fadd(square, shuffled(square, 1, 0, 3, 2))
            place = builder.fmul(builder.extract_element(square, INDEX(0)), scale)
            step = builder.fptosi(place, INDEX)
            step = builder.select(builder.icmp_unsigned("<", step, last), step, last)
            size = builder.load(builder.gep(table.data, [builder.zext(step, own.type)]))
            size = shuffled(builder.insert_element(POINT(ir.Undefined), size, INDEX(0)), 0, 0, 0, 0)
            push, other = builder.fmul(d, size, flags=fast), row(forces, n)
            builder.store(builder.fadd(builder.load(total), push, flags=fast), total)
            builder.store(builder.fsub(builder.load(other, align=4), push, flags=fast), other, 4)
        mine = row(forces, own)
        builder.store(builder.fadd(builder.load(mine, align=4), builder.load(total)), mine, 4)

    return types.void(points, forces, table, types.float32, types.intp, near), emit


@intrinsic
def add_row(_: Any, sums: Any, row: Any, factor: Any, terms: Any, term: Any) -> Any:
    """sums[row] += factor * terms[term], for contiguous float32 arrays of WIDE columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.VectorType(ir.FloatType(), WIDE)
        target, source = (
            builder.gep(builder.bitcast(array.data, kind.as_pointer()), [values[k + 1]])
            for k in (0, 3)
            for array in [context.make_array(signature.args[k])(context, builder, values[k])]
        )
        first = builder.insert_element(kind(ir.Undefined), values[2], INDEX(0))
        factor = builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDE)([0] * WIDE))
        product = builder.fmul(factor, builder.load(source, align=4))
        builder.store(builder.fadd(builder.load(target, align=4), product), target, 4)

    return types.void(sums, types.intp, types.float32, terms, types.intp), emit
