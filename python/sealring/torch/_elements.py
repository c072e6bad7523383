"""PyTorch's dtypes and ops, in the core's terms."""

from typing import Any

import torch
from torch.distributed import ReduceOp

from .. import _native as native
from .._errors import bad_argument

# The core's type, and how many of those make one element.
_TYPES: dict[torch.dtype, tuple[int, int]] = {
    torch.bool: (native.UINT8, 1),
    torch.int8: (native.INT8, 1),
    torch.uint8: (native.UINT8, 1),
    torch.int16: (native.INT16, 1),
    torch.uint16: (native.UINT16, 1),
    torch.int32: (native.INT32, 1),
    torch.uint32: (native.UINT32, 1),
    torch.int64: (native.INT64, 1),
    torch.uint64: (native.UINT64, 1),
    torch.float16: (native.FLOAT16, 1),
    torch.bfloat16: (native.BFLOAT16, 1),
    torch.float32: (native.FLOAT32, 1),
    torch.float64: (native.FLOAT64, 1),
    torch.complex32: (native.FLOAT16, 2),
    torch.complex64: (native.FLOAT32, 2),
    torch.complex128: (native.FLOAT64, 2),
}
_OPS = {
    "SUM": native.SUM,
    "PREMUL_SUM": native.SUM,
    "AVG": native.AVERAGE,
    "PRODUCT": native.PRODUCT,
    "MIN": native.MIN,
    "MAX": native.MAX,
    "BAND": native.BITWISE_AND,
    "BOR": native.BITWISE_OR,
    "BXOR": native.BITWISE_XOR,
}
# A sum of bytes would leave values that are no bool, and 256 times true would be false.
_BOOL_OPS = {**_OPS, "SUM": native.LOGICAL_OR, "PRODUCT": native.LOGICAL_AND}


def type_of(dtype: torch.dtype) -> tuple[int, int]:
    """Types that the core lacks, such as 8-bit floats, travel as bytes."""
    return _TYPES.get(dtype) or (native.UINT8, dtype.itemsize)


def op_of(op: Any, dtype: torch.dtype) -> int:
    """Takes a ReduceOp, or one of its constants."""
    name = _name_of(op)
    is_refused = (
        name not in _OPS
        or dtype not in _TYPES
        or (dtype.is_complex and name not in ("SUM", "PREMUL_SUM", "AVG"))
        or (dtype.is_floating_point and name in ("BAND", "BOR", "BXOR"))
        or (dtype is torch.bool and name in ("PREMUL_SUM", "AVG"))
    )
    if is_refused:
        raise bad_argument(f"cannot use ReduceOp.{name} with {dtype}")
    return (_BOOL_OPS if dtype is torch.bool else _OPS)[name]


def factor_of(op: Any) -> float:
    """What each rank's input is multiplied by."""
    if _name_of(op) != "PREMUL_SUM":
        return 1
    factor = float(op.__getstate__()[1])
    # The core takes 0 to mean that there is no factor.
    if factor == 0:
        raise bad_argument("the factor of ReduceOp.PREMUL_SUM must not be 0")
    return factor


def _name_of(op: Any) -> str:
    # A ReduceOp's hash is its number, which no other way gives as quickly.
    return _NAMES.get(hash(op), "UNUSED")


_NAMES = {hash(getattr(ReduceOp.RedOpType, name)): name for name in _OPS}
