"""Checks the tensors of each collective, and describes it for the core."""

import math
from collections.abc import Sequence
from ctypes import c_uint64
from typing import Any

import torch
from torch import Tensor

from .. import _native as native
from .._errors import bad_argument
from ._buffer import NOTHING, Buffer
from ._elements import factor_of, op_of, type_of

Tensors = Sequence[Tensor]


class Call:
    """One collective: the core's arguments, and the memory that they point to."""

    __slots__ = ("_width", "arguments", "input", "output", "results")

    def __init__(self, collective: int, inputs: Tensors, outputs: Tensors, op: Any = None, root: int = 0) -> None:
        """An operation in place passes one list as both `inputs` and `outputs`."""
        dtypes = {tensor.dtype for tensor in (*inputs, *outputs)} or {torch.uint8}
        if len(dtypes) > 1:
            raise bad_argument(f"the tensors of one call must have one dtype, not {sorted(map(str, dtypes))}")
        dtype = dtypes.pop()
        element_type, self._width = type_of(dtype)
        arguments = self.arguments = native.Collective(collective, element_type, 0, root)
        if op is not None:
            arguments.op, arguments.prescale = op_of(op, dtype), factor_of(op)
        self.input = Buffer(inputs, is_read=True) if inputs else NOTHING
        self.output = self.input if outputs is inputs else Buffer(outputs, is_read=False) if outputs else NOTHING
        arguments.input, arguments.input_bytes = self.input.address, self.input.bytes
        arguments.output, arguments.output_bytes = self.output.address, self.output.bytes
        # What the call's future resolves to.
        self.results: list[Any] = list(outputs)

    def with_length(self, length: int) -> "Call":
        """The elements of each rank's part."""
        self.arguments.count = length * self._width
        return self

    def with_uneven_lengths(self, lengths: Sequence[int], receive_lengths: Sequence[int] = ()) -> "Call":
        self.arguments.uneven = 1
        self.arguments.counts = (c_uint64 * len(lengths))(*[each * self._width for each in lengths])
        self.arguments.receive_counts = (c_uint64 * len(lengths))(*[each * self._width for each in receive_lengths])
        return self


def _length(tensors: Tensors) -> int:
    return sum([tensor.numel() for tensor in tensors])


def _expect(name: str, actual: int, expected: int, unit: str = "elements") -> None:
    if actual != expected:
        raise bad_argument(f"{name} must have {expected} {unit}, not {actual}")


def only(items: Sequence[Any]) -> Any:
    """PyTorch wraps each argument in a list, which once had an entry for each GPU of the process."""
    _expect("the outer list of tensors", len(items), 1, "entry")
    return items[0]


def _part_lengths(name: str, parts: Tensors, size: int) -> list[int]:
    _expect(name, len(parts), size, "tensors, one for each rank")
    return [part.numel() for part in parts]


def _parts_by_rank(wholes: Tensors, parts: Tensors, size: int) -> list[Tensor]:
    """Rank 0's part of every whole, then rank 1's, and so on."""
    _expect("the list of outputs", len(wholes), len(parts), "tensors")
    for whole, part in zip(wholes, parts, strict=True):
        _expect(f"the tensor that holds the parts of {size} ranks", whole.numel(), size * part.numel())
    if len(wholes) == 1:
        return list(wholes)
    cuts = [(whole.view(-1) if whole.is_contiguous() else whole).tensor_split(size) for whole in wholes]
    if any(cut[0].numel() != cut[-1].numel() for cut in cuts):
        raise bad_argument(f"a view in a coalesced call must have a first dimension that divides by {size}")
    return [cut[rank] for rank in range(size) for cut in cuts]


def barrier() -> Call:
    return Call(native.BARRIER, (), ())


def allreduce(tensors: Tensors, op: Any) -> Call:
    return Call(native.ALLREDUCE, tensors, tensors, op).with_length(_length(tensors))


def broadcast(tensors: Tensors, root: int, rank: int) -> Call:
    own = [only(tensors)]
    call = Call(native.BROADCAST, own if rank == root else (), own, root=root).with_length(_length(own))
    if rank == root:
        # Nothing has changed here, so nothing is copied back.
        call.output = NOTHING
    return call


def reduce(tensors: Tensors, op: Any, root: int, rank: int) -> Call:
    own = [only(tensors)]
    call = Call(native.REDUCE, own, own if rank == root else (), op, root).with_length(_length(own))
    call.results = own
    return call


def allgather_lists(outputs_by_rank: Sequence[Tensors], inputs: Tensors, rank: int, size: int) -> Call:
    _expect("the list of outputs", len(outputs_by_rank), size, "entries, one for each rank")
    _expect("this rank's own entry of the outputs", len(outputs_by_rank[rank]), len(inputs), "tensors")
    for output, own in zip(outputs_by_rank[rank], inputs, strict=True):
        _expect("this rank's own entry of the outputs", output.numel(), own.numel())
    outputs = [output for outputs in outputs_by_rank for output in outputs]
    return Call(native.ALLGATHER, inputs, outputs).with_uneven_lengths([_length(each) for each in outputs_by_rank])


def allgather(outputs: Sequence[Tensors], inputs: Tensors, rank: int, size: int) -> Call:
    call = allgather_lists([[part] for part in only(outputs)], [only(inputs)], rank, size)
    # PyTorch's hooks for GPUs expect NCCL's result, whose first entry holds every rank's part.
    if inputs[0].is_cuda:
        call.results = [call.results]
    return call


def allgather_wholes(outputs: Tensors, inputs: Tensors, size: int) -> Call:
    call = Call(native.ALLGATHER, inputs, _parts_by_rank(outputs, inputs, size)).with_length(_length(inputs))
    call.results = list(outputs)
    return call


def reduce_scatter(outputs: Tensors, inputs: Sequence[Tensors], op: Any, rank: int, size: int) -> Call:
    lengths = _part_lengths("input_list", only(inputs), size)
    _expect("the output", only(outputs).numel(), lengths[rank])
    return Call(native.REDUCE_SCATTER, inputs[0], outputs, op).with_uneven_lengths(lengths)


def reduce_scatter_wholes(outputs: Tensors, inputs: Tensors, op: Any, size: int) -> Call:
    return Call(native.REDUCE_SCATTER, _parts_by_rank(inputs, outputs, size), outputs, op).with_length(_length(outputs))


def gather(outputs: Sequence[Tensors], inputs: Tensors, root: int, rank: int, size: int) -> Call:
    """Only the root knows whether the parts are equal, so they are never taken to be."""
    parts = only(outputs) if rank == root else ()
    lengths = _part_lengths("gather_list", parts, size) if rank == root else ()
    return Call(native.GATHER, inputs, parts, root=root).with_length(only(inputs).numel()).with_uneven_lengths(lengths)


def scatter(outputs: Tensors, inputs: Sequence[Tensors], root: int, rank: int, size: int) -> Call:
    parts = only(inputs) if rank == root else ()
    lengths = _part_lengths("scatter_list", parts, size) if rank == root else ()
    call = Call(native.SCATTER, parts, outputs, root=root)
    return call.with_length(only(outputs).numel()).with_uneven_lengths(lengths)


def alltoall(outputs: Tensors, inputs: Tensors, size: int) -> Call:
    lengths = _part_lengths("input_tensor_list", inputs, size), _part_lengths("output_tensor_list", outputs, size)
    return Call(native.ALLTOALL, inputs, outputs).with_uneven_lengths(*lengths)


def _split_lengths(name: str, tensor: Tensor, rows: Sequence[int], size: int) -> list[int]:
    total = tensor.shape[0] if tensor.dim() else 1
    if not rows:
        if total % size:
            raise bad_argument(f"the {total} rows of the {name} do not divide equally among {size} ranks")
        rows = [total // size] * size
    _expect(f"{name}_split_sizes", len(rows), size, "entries, one for each rank")
    if min(rows) < 0 or sum(rows) != total:
        raise bad_argument(f"{name}_split_sizes must be lengths that add up to its {total} rows, not {list(rows)}")
    return [int(each) * math.prod(tensor.shape[1:]) for each in rows]


def alltoall_rows(
    output: Tensor, input: Tensor, output_rows: Sequence[int], input_rows: Sequence[int], size: int
) -> Call:
    sent = _split_lengths("input", input, input_rows, size)
    received = _split_lengths("output", output, output_rows, size)
    if output_rows or input_rows:
        return Call(native.ALLTOALL, [input], [output]).with_uneven_lengths(sent, received)
    _expect("the output", output.numel(), input.numel())
    return Call(native.ALLTOALL, [input], [output]).with_length(sent[0])
