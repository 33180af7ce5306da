"""One complex number for each term of a step, side by side in vector registers, for numba kernels.

A tridiagonal solve cannot be vectorised along the height, and numba will not do it across the terms by itself. In
memory the lanes are a row of floats: the real parts, then the imaginary ones. numba's cache does not watch this file,
so after changing it delete the kernels' __pycache__.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import NDArray

from propagation.wave.rational import TERMS, Complexes

Rows = NDArray[np.float64]

# To a type checker an intrinsic has the signature of its typing function, which is not how kernels call it.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_IR_PART = ir.VectorType(ir.DoubleType(), TERMS)
_IR_LANES = ir.ArrayType(_IR_PART, 2)
_FUSED = ("contract",)
_CACHE_LINE = 64


def empty_rows(count: int) -> Rows:
    """Allocate aligned rows, so that a row's real parts fill one cache line and its imaginary parts the next."""
    floats = np.empty(2 * TERMS * count + TERMS)
    start = -floats.ctypes.data % _CACHE_LINE // floats.itemsize
    return floats[start : start + 2 * TERMS * count].reshape(count, 2 * TERMS)


def to_row(numbers: Complexes) -> Rows:
    return np.append(numbers.real, numbers.imag)[None]


def from_rows(rows: Rows) -> Complexes:
    return np.asarray(rows[..., :TERMS] + 1j * rows[..., TERMS:], dtype=complex)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"complex128x{TERMS}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_LANES)  # type: ignore[no-untyped-call]


_LANES, _ROWS = _LanesType(), types.float64[:, ::1]


def _parts(builder: Any, number: Any) -> list[Any]:
    return [builder.extract_value(number, part) for part in (0, 1)]


def _picked(builder: Any, vector: Any, sources: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), TERMS)(sources))


def _row(context: Any, builder: Any, rows: Any, index: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, _IR_LANES.as_pointer()), [index])


def _emitting(signature: Any, emit: Callable[..., list[Any]]) -> Any:
    """`emit` takes the real and imaginary parts of each argument, and gives those of the result."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = emit(builder, *(_parts(builder, value) for value in values))
        pack: Any = cgutils.pack_array if signature.return_type == _LANES else cgutils.pack_struct
        return pack(builder, parts)

    return signature, lower


@intrinsic
def read(_typing: Any, rows: Any, index: Any) -> Any:
    """Load one row into the lanes. The index is not checked."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, *values), align=8)

    return _LANES(_ROWS, types.intp), lower


@intrinsic
def write(_typing: Any, rows: Any, index: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, *values[:2]), align=8)

    return types.void(_ROWS, types.intp, _LANES), lower


@intrinsic
def repeated(_typing: Any, number: Any) -> Any:
    def emit(builder: Any, parts: Any) -> list[Any]:
        firsts = [builder.insert_element(_IR_PART(None), part, ir.IntType(32)(0)) for part in parts]
        return [_picked(builder, first, [0] * TERMS) for first in firsts]

    return _emitting(_LANES(types.complex128), emit)


@intrinsic
def total(_typing: Any, lanes: Any) -> Any:
    def emit(builder: Any, parts: Any) -> list[Any]:
        for apart in (4, 2, 1):
            partners = [lane ^ apart for lane in range(TERMS)]
            parts = [builder.fadd(part, _picked(builder, part, partners)) for part in parts]
        return [builder.extract_element(part, ir.IntType(32)(0)) for part in parts]

    return _emitting(types.complex128(_LANES), emit)


@intrinsic
def reciprocal(_typing: Any, lanes: Any) -> Any:
    def emit(builder: Any, a: Any) -> list[Any]:
        scale = builder.fdiv(_IR_PART([1.0] * TERMS), builder.fadd(builder.fmul(a[0], a[0]), builder.fmul(a[1], a[1])))
        return [builder.fmul(a[0], scale), builder.fneg(builder.fmul(a[1], scale))]

    return _emitting(_LANES(_LANES), emit)


def _product(builder: Any, a: Any, b: Any) -> list[Any]:
    times = partial(builder.fmul, flags=_FUSED)
    return [
        builder.fsub(times(a[0], b[0]), times(a[1], b[1]), flags=_FUSED),
        builder.fadd(times(a[0], b[1]), times(a[1], b[0]), flags=_FUSED),
    ]


def _define(symbol: Any, emit: Callable[..., list[Any]]) -> None:
    @intrinsic
    def operation(_typing: Any, a: Any, b: Any) -> Any:
        return _emitting(_LANES(_LANES, _LANES), emit)

    extending.overload(symbol)(lambda a, b: (lambda a, b: operation(a, b)) if a == b == _LANES else None)


_define(operator.mul, _product)
_define(operator.sub, lambda builder, a, b: list(map(builder.fsub, a, b)))
