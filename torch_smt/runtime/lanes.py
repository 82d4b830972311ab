"""A numba type for 16 floats that are worked on at once, one for each sentence pair of a block.

Sentences are too short for the compiler to vectorise their own loops. LLVM maps the type to whatever
vector registers the CPU has. Places count whole rows of 16, in a contiguous float32 array.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Lanes as they are, or a number in every lane."""
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return (_lanes(array, types.intp), emit) if array.dtype == types.float32 and array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args[:2])
        builder.store(_widened(context, builder, value, args[2]), address, align=4)

    return (types.void(array, types.intp, value), emit) if array.dtype == types.float32 else None


@intrinsic
def every_lane(_: Any, number: Any) -> Any:
    return _lanes(number), lambda context, builder, _, args: _widened(context, builder, number, args[0])


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), args)

    return _lanes(_lanes), emit


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        total, places = args[0], ir.VectorType(ir.IntType(32), LANES)
        for step in (8, 4, 2, 1):
            total = builder.fadd(total, builder.shuffle_vector(total, total, places([n ^ step for n in range(LANES)])))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(_lanes), emit


@intrinsic
def copy_lanes(_: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    """target.flat[place : place + LANES] = source.flat[start : start + LANES], for any one element type."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(source.dtype), LANES).as_pointer()
        reading, writing = (
            builder.bitcast(builder.gep(context.make_array(kind)(context, builder, array).data, [offset]), vector)
            for kind, array, offset in ((source, *args[:2]), (target, *args[2:]))
        )
        builder.store(builder.load(reading, align=1), writing, align=1)

    fits = source.dtype == target.dtype and source.layout == target.layout == "C"
    return (types.void(source, types.intp, target, types.intp), emit) if fits else None


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
            return instruction(builder, *(_widened(context, builder, *pair) for pair in zip(kinds.args, args)))

        return _lanes(left, right), emit

    return apply


larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
at_least = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">=", a, b), _VECTOR))
"""1 where the first is at least the second, else 0."""


def _define(name: str, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants it to match the lambda's signature
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None

    for operation in (name, f"i{name}"):
        overload(getattr(operator, operation))(choose)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(_name, _instruction)
