"""NumPy's types, and the scalars that the engine computes them in."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
DType = np.dtype[Any]
Semiring = Literal["plus_times", "min_plus", "max_plus", "max_times", "log_sum_exp"]

_ZEROS = {"min_plus": math.inf, "max_plus": -math.inf, "max_times": 0.0, "log_sum_exp": -math.inf}
# Sums and products wrap, so the low bits of a wider or a signed integer's are the same.
_COMPUTED_AS = {
    **{name: name for name in ("bool", "int32", "int64", "float32", "float64", "complex64", "complex128")},
    **dict.fromkeys(("int8", "uint8", "int16", "uint16", "uint32"), "int32"),
    "uint64": "int64",
    "float16": "float32",
}


@dataclass(frozen=True, slots=True, eq=False)
class Scalar:
    name: str  # the engine's
    dtype: DType  # what the user sees
    stored: DType  # what the engine reads and writes
    zero: float  # the value where there is no entry

    def store(self, values: Array) -> Array:
        """The values as the engine takes them: with no copy, if they are so already."""
        if values.dtype is not self.dtype:
            values = values.astype(self.dtype, copy=False)
        if self.stored is not self.dtype:
            values = _converted(values, self.stored)
        flags = values.flags
        if not flags.aligned or (not flags.c_contiguous and any(stride % values.itemsize for stride in values.strides)):
            values = values.copy()
        # A view can make a Boolean of any byte, which Rust must never see.
        if self.name == "bool" and values.view(np.uint8).max(initial=0) > 1:
            values = np.asarray(values.view(np.uint8) != 0)
        if self.name in _ZEROS and not (least := values.min(initial=0)) >= (0 if self.name == "max_times" else -math.inf):
            raise ValueError(f"{self.name} does not take the value {least}")
        return values

    def restore(self, values: Array) -> Array:
        return values if self.stored is self.dtype else _converted(values, self.dtype)


def _converted(values: Array, dtype: DType) -> Array:
    differs_in_sign = values.itemsize == dtype.itemsize and values.dtype.kind in "iu"
    return values.view(dtype) if differs_in_sign else values.astype(dtype)


@cache
def scalar_for(dtype: DType, semiring: str | None = None) -> Scalar:
    if dtype.name not in _COMPUTED_AS:
        raise TypeError(f"ftt does not compute with {dtype}: it takes Booleans, integers, and real or complex floats of up to 64 bits")
    if semiring is None:
        return Scalar(_COMPUTED_AS[dtype.name], np.dtype(dtype.name), np.dtype(_COMPUTED_AS[dtype.name]), 0)
    if semiring == "plus_times":
        return scalar_for(dtype)
    if semiring not in _ZEROS:
        raise ValueError(f"there is no semiring {semiring!r}: choose plus_times, {', '.join(_ZEROS)}")
    if dtype.kind == "c":
        raise TypeError(f"{semiring} takes real numbers, not {dtype}")
    # Only a float can be infinite.
    return Scalar(semiring, np.dtype(dtype.name if dtype.kind == "f" else "float64"), np.dtype("float64"), _ZEROS[semiring])
