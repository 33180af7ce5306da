"""A vector of float64 lanes for numba kernels.

A recursive filter cannot be vectorised along time, and the compiler will not keep its state in vector registers by
itself. With this type a kernel asks for vector registers explicitly. LLVM maps the type to whatever the processor has:
AVX-512, AVX2 or NEON. numba's cache does not watch this file, so after changing it delete the kernels' __pycache__.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.extending import models, register_model

# The features that numba compiles for. They are part of its cache's key, so a cached kernel has the same lanes.
_CHOSEN_FEATURES: str | None = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN_FEATURES is None else _CHOSEN_FEATURES
# With more lanes, a filter's state would not fit into the registers.
LANES = 8 if "+avx512f" in _FEATURES else 4
# A value decaying in digital silence would end among the subnormal numbers, which are very slow.
_NEGLIGIBLE = 1e-30

Vector = Any  # The real type exists only inside compiled code.
# To a type checker an intrinsic has the signature of its typing function, which is not how kernels call it.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_IR_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_VECTOR)  # type: ignore[no-untyped-call]


_VECTOR = _VectorType()


def _row_pointer(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _IR_VECTOR.as_pointer()), [row])


def _is_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    function_type = ir.FunctionType(_IR_VECTOR, [_IR_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _operation(operands: int, emit: Callable[..., Any]) -> Any:
    return _VECTOR(*[_VECTOR] * operands), lambda _context, builder, _signature, values: emit(builder, *values)


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous float64 array of shape (rows, LANES). The index is not checked."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *values), align=8)

    return (_VECTOR(array, types.intp), emit) if _is_rows(array) else None


@intrinsic
def store(_typing: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, array, *values[:2]), align=8)

    return (types.void(array, types.intp, _VECTOR), emit) if _is_rows(array) else None


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        index_type = ir.IntType(32)
        first = builder.insert_element(_IR_VECTOR(None), values[0], index_type(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index_type, LANES)(None))

    return _VECTOR(types.float64), emit


@intrinsic
def subtract(_typing: Any, a: Any, b: Any) -> Any:
    return _operation(2, lambda builder, a, b: builder.fsub(a, b))


@intrinsic
def multiply(_typing: Any, a: Any, b: Any) -> Any:
    return _operation(2, lambda builder, a, b: builder.fmul(a, b))


@intrinsic
def multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c"""
    return _operation(3, lambda builder, a, b, c: _llvm(builder, "fmuladd", a, b, c))


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    return _operation(2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    return _operation(2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def flush(_typing: Any, a: Any) -> Any:
    """Negligible lanes become zero."""

    def emit(builder: Any, a: Any) -> Any:
        negligible = builder.fcmp_ordered("<", _llvm(builder, "fabs", a), _IR_VECTOR([_NEGLIGIBLE] * LANES))
        return builder.select(negligible, _IR_VECTOR(None), a)

    return _operation(1, emit)
