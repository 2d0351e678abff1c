"""A type for the processor's vector registers, so that a kernel can say which values stay in them.

LLVM's own vectoriser only widens an innermost loop, and spills when it also unrolls. Vectors take ``+``,
``-``, ``*`` and ``abs``, and integers also ``&``, ``|`` and ``^``. They are plain LLVM vectors, which compile
on every processor.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

#: What an intrinsic gives numba: its signature, and the function that writes its instructions.
Lowered = tuple[Any, Callable[..., Any]]


def _intrinsic(typed: Callable[..., Lowered]) -> Callable[..., Any]:
    """Kernels call it without its first argument."""
    return extending.intrinsic(prefer_literal=True)(typed)


def _register_bytes() -> int:
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    try:
        features = binding.get_host_cpu_features().flatten() if features is None else features
    except RuntimeError:
        return 32
    return 64 if "+avx512bw" in features else 32


REGISTER_BYTES = _register_bytes()


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class _Vector(types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"vector({element}, {count})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _is_float(element: Any) -> bool:
    return isinstance(element, types.Float)


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Vector(array_type.dtype, count))
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _converted(context: Any, builder: Any, value: Any, old: _Vector, element: Any) -> Any:
    """Floats to floats, or integers that are not negative to anything."""
    wanted = context.get_value_type(_Vector(element, old.count))
    if wanted == value.type:
        return value
    if _is_float(old.element):
        return (builder.fpext if element.bitwidth > old.element.bitwidth else builder.fptrunc)(value, wanted)
    return (builder.uitofp if _is_float(element) else builder.zext)(value, wanted)


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _repeated(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(None)
    return _shuffled(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * count)


@_intrinsic
def zeros(typing: Any, array: Any, registers: Any) -> Lowered:
    """Zeros that fill some registers, in the type that the array is summed in. Bytes are summed in pairs."""
    element: Any = types.uint16 if array.dtype == types.uint8 else array.dtype
    vector = _Vector(element, 8 * REGISTER_BYTES * registers.literal_value // element.bitwidth)
    return vector(array, registers), lambda context, *_: context.get_value_type(vector)(None)


@_intrinsic
def lanes(typing: Any, vector: Any) -> Lowered:
    """The number of values in a vector."""
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.count)


@_intrinsic
def load(typing: Any, like: Any, array: Any, at: Any) -> Lowered:
    """A vector like another, from a flat position of a contiguous array onwards."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, array, values[1], values[2], like.count), align=1)
        return _converted(context, builder, loaded, _Vector(array.dtype, like.count), like.element)

    return like(like, array, types.intp), write


@_intrinsic
def repeat(typing: Any, like: Any, number: Any) -> Lowered:
    """A vector like another, with one number in every lane."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, context.cast(builder, values[1], number, like.element), like.count)

    return like(like, number), write


@_intrinsic
def store(typing: Any, vector: Any, array: Any, at: Any) -> Lowered:
    """Write a vector from a flat position of a contiguous array onwards."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        converted = _converted(context, builder, values[0], vector, array.dtype)
        builder.store(
            converted, _address(context, builder, array, values[1], values[2], vector.count), align=1
        )

    return types.none(vector, array, types.intp), write


@_intrinsic
def add_into(typing: Any, vector: Any, array: Any, at: Any) -> Lowered:
    """Add a vector to a contiguous array of floats, in the array's precision."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[1], values[2], vector.count)
        converted = _converted(context, builder, values[0], vector, array.dtype)
        builder.store(builder.fadd(builder.load(address, align=1), converted), address, align=1)

    return types.none(vector, array, types.intp), write


@_intrinsic
def total(typing: Any, vector: Any) -> Lowered:
    """The sum of the lanes. That of 16-bit integers does not wrap around."""
    floats = _is_float(vector.element)
    element = types.uint32 if vector.element == types.uint16 else vector.element

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, count = _converted(context, builder, values[0], vector, element), vector.count
        while count := count // 2:
            halves = (_shuffled(builder, value, list(range(at, at + count))) for at in (0, count))
            value = (builder.fadd if floats else builder.add)(*halves)
        return builder.extract_element(value, ir.IntType(32)(0))

    return element(vector), write


def _lanewise(instructions: Callable[[Any, Any, Any, Any], Any]) -> Any:
    @_intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Lowered:
        return first(first, first), lambda _, builder, __, values: instructions(
            builder, first.element, *values
        )

    return apply


def _below(builder: Any, element: Any, first: Any, second: Any) -> Any:
    if _is_float(element):
        return builder.fcmp_ordered("<", first, second)
    return (builder.icmp_signed if element.signed else builder.icmp_unsigned)("<", first, second)


#: Each lane's smaller or larger value. Where either is NaN, it is the second.
smaller = _lanewise(lambda builder, element, a, b: builder.select(_below(builder, element, a, b), a, b))
larger = _lanewise(lambda builder, element, a, b: builder.select(_below(builder, element, b, a), a, b))


@_intrinsic
def largest(typing: Any, vector: Any) -> Lowered:
    """The largest of the lanes, of which none may be NaN."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        count = vector.count
        while count := count // 2:
            low, high = (_shuffled(builder, value, list(range(at, at + count))) for at in (0, count))
            value = builder.select(_below(builder, vector.element, high, low), low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.element(vector), write


@_lanewise
def larger_or_nan(builder: Any, element: Any, first: Any, second: Any) -> Any:
    """Each lane's larger float, or NaN where either is."""
    is_nan = builder.fcmp_unordered("!=", first, first)
    return builder.select(builder.or_(_below(builder, element, second, first), is_nan), first, second)


@_intrinsic
def count_bits(typing: Any, vector: Any) -> Lowered:
    """The number of bits that are set in each lane of integers."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        name = f"llvm.ctpop.v{vector.count}i{vector.element.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return vector(vector), write


@type_callable(abs)
def _type_abs(typing: Any) -> Any:
    return lambda vector: vector if isinstance(vector, _Vector) else None


@lower_builtin(abs, _Vector)
def _abs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector, kind = signature.return_type, ir.FunctionType(values[0].type, [values[0].type])
    name = f"llvm.fabs.v{vector.count}f{vector.element.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define(name: str) -> None:
    @type_callable(getattr(operator, name))
    def result_type(typing: Any) -> Any:
        return lambda first, second: first if isinstance(first, _Vector) and first == second else None

    @lower_builtin(getattr(operator, name), _Vector, _Vector)
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _is_float(signature.return_type.element):
            return getattr(builder, f"f{name}")(*values, flags=["contract"])
        return getattr(builder, name)(*values)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define(_name)
