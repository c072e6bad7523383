"""native/api/sealring.h, as ctypes sees it. That header says what each name means."""

import ctypes
import functools
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_int32, c_size_t, c_uint64, c_void_p
from typing import Any

from ._errors import ArgumentError, SealringError
from ._installation import locate_library

OK, PENDING = 0, 1
ERR_TIMEOUT, ERR_PEER_LOST, ERR_CLOSED, ERR_ARGUMENT = -6, -7, -9, -10
ALLREDUCE, ALLGATHER, BROADCAST, REDUCE, REDUCE_SCATTER, GATHER, SCATTER, ALLTOALL, BARRIER, REFUSAL = range(10)
INT8, UINT8, _, INT16, UINT16, INT32, UINT32, INT64, UINT64, FLOAT32, FLOAT64, FLOAT16, BFLOAT16 = range(13)
AVERAGE, SUM, MIN, MAX, PRODUCT, BITWISE_AND, BITWISE_OR, BITWISE_XOR, LOGICAL_AND, LOGICAL_OR = range(-1, 9)
AS_INT8 = 3
ANY = -1

# Python handles signals only between native calls, so no wait lasts longer than this.
SIGNAL_CHECK_SECONDS = 0.05

AddGathered = CFUNCTYPE(None, c_void_p, c_char_p, c_size_t)
IsInterrupted = CFUNCTYPE(c_int, c_void_p)
# The last parameter is a sealring_gathered, whose only field is an AddGathered.
Exchange = CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t, c_double, POINTER(AddGathered))


class Options(ctypes.Structure):
    _fields_ = (
        ("helper", c_char_p),
        ("node", c_char_p),
        ("options", c_char_p),
        ("context", c_void_p),
        ("is_interrupted", IsInterrupted),
        ("exchange", Exchange),
        ("rank", c_int32),
        ("size", c_int32),
    )


class Collective(ctypes.Structure):
    _fields_ = (
        ("collective", c_int32),
        ("type", c_int32),
        ("op", c_int32),
        ("root", c_int32),
        ("compression", c_int32),
        ("uneven", c_int32),
        ("count", c_uint64),
        ("counts", POINTER(c_uint64)),
        ("receive_counts", POINTER(c_uint64)),
        ("prescale", c_double),
        ("postscale", c_double),
        ("input", c_void_p),
        ("input_bytes", c_size_t),
        ("output", c_void_p),
        ("output_bytes", c_size_t),
    )


class Envelope(ctypes.Structure):
    _fields_ = (("source", c_int32), ("tag", c_int32), ("bytes", c_uint64), ("cancelled", c_int32))


_RESULT = POINTER(c_void_p)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "last_error": (c_char_p,),
    "error_name": (c_char_p, c_int),
    "init": (c_int, POINTER(Options), _RESULT),
    "group": (c_int, c_void_p, POINTER(c_int32), c_int32, c_char_p, _RESULT),
    "close": (c_int, c_void_p),
    "fail": (c_int, c_void_p, c_int, c_char_p),
    "set_timeout": (c_int, c_void_p, c_double),
    "rank": (c_int32, c_void_p),
    "size": (c_int32, c_void_p),
    "host_of": (c_int32, c_void_p, c_int32),
    "describe": (c_int, c_void_p, c_char_p, POINTER(c_char_p)),
    "call_within": (c_int, c_void_p, POINTER(Collective), c_double, _RESULT),
    "begin": (c_int, c_void_p, POINTER(Collective), _RESULT),
    "wait": (c_int, c_void_p, c_double),
    "outcome": (c_int, c_void_p),
    "await_any": (c_int, c_void_p, POINTER(c_uint64), c_double),
    "release": (None, c_void_p),
    "send": (c_int, c_void_p, c_void_p, c_size_t, c_int32, c_int32, c_int, _RESULT),
    "receive": (c_int, c_void_p, c_void_p, c_size_t, c_int32, c_int32, POINTER(Envelope), _RESULT),
    "probe": (c_int, c_void_p, c_int32, c_int32, c_double, POINTER(Envelope), _RESULT),
    "cancel": (c_int, c_void_p),
    "envelope_of": (None, c_void_p, POINTER(Envelope)),
    "round_to_int8": (c_int, c_void_p, c_void_p, c_size_t),
}


@functools.cache
def library() -> ctypes.CDLL:
    """Its functions release the GIL while they run."""
    path = locate_library()
    try:
        loaded = ctypes.CDLL(path)
    except OSError as error:
        raise SealringError("ERR_CONFIG", f"the native library did not load: {error}") from None
    for name, (result, *parameters) in _SIGNATURES.items():
        function = getattr(loaded, f"sealring_{name}")
        function.restype, function.argtypes = result, parameters
    return loaded


def error_of(status: int) -> SealringError:
    """Call it on the thread that got the status, before that makes another native call."""
    message = library().sealring_last_error().decode(errors="replace")
    kind = ArgumentError if status == ERR_ARGUMENT else SealringError
    return kind(library().sealring_error_name(status).decode(), message)


def check(status: int) -> int:
    if status < 0:
        raise error_of(status)
    return status
