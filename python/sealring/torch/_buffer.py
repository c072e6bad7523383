"""Gives the core one run of host memory for any list of tensors."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._errors import bad_argument

# Other subclasses may keep their elements elsewhere.
_PLAIN_CLASSES = (Tensor, torch.nn.Parameter)


def is_sealable_in_place(tensor: Tensor) -> bool:
    return (
        type(tensor) in _PLAIN_CLASSES
        and tensor.is_cpu
        and tensor.layout is torch.strided
        and tensor.is_contiguous()
        and not tensor.is_neg()
        and not tensor.is_conj()
    )


def _own_address(tensors: Sequence[Tensor]) -> int | None:
    """Where the tensors begin, if they lie back to back in host memory, as the chunks of one tensor do."""
    start = end = 0
    for tensor in tensors:
        if not is_sealable_in_place(tensor):
            return None
        if size := tensor.nbytes:
            address = tensor.data_ptr()
            if not start:
                start = address
            elif address != end:
                return None
            end = address + size
    return start


class Buffer:
    """The elements of some tensors, back to back: in the tensors' own memory if they lie so, and otherwise staged.

    `is_read` says whether the call needs their present values.
    """

    __slots__ = ("_kept", "_staged", "address", "bytes")

    def __init__(self, tensors: Sequence[Tensor], is_read: bool) -> None:
        # Each staged tensor, with its part of the host memory.
        self._staged: list[tuple[Tensor, Tensor]] = []
        address = _own_address(tensors)
        if address is None:
            tensors = [self._stage(tensors, is_read)]
            address = tensors[0].data_ptr()
        self.address = address
        self.bytes = sum([tensor.nbytes for tensor in tensors])
        # The storages, since a tensor can be given another one while the call is under way.
        self._kept = [tensor.untyped_storage() for tensor in tensors]

    def _stage(self, tensors: Sequence[Tensor], is_read: bool) -> Tensor:
        for tensor in tensors:
            if tensor.layout is not torch.strided:
                raise bad_argument(f"a sparse tensor ({tensor.layout}) can only be summed by all_reduce, as sparse_coo")
            if tensor.is_meta or tensor.is_quantized:
                raise bad_argument(f"a {'meta' if tensor.is_meta else 'quantized'} tensor cannot be sent or received")
        lengths = [tensor.numel() for tensor in tensors]
        host = torch.empty(sum(lengths), dtype=tensors[0].dtype, device="cpu", pin_memory=tensors[0].is_cuda)
        for tensor, part in zip(tensors, host.split(lengths), strict=True):
            self._staged.append((tensor.data, part.view(tensor.shape)))
        # The result is copied back from any thread and stream, so the work queued on these tensors must be over.
        for device in {tensor.device for tensor in tensors if not tensor.is_cpu}:
            torch.accelerator.current_stream(device).synchronize()
        if is_read:
            for tensor, part in self._staged:
                part.copy_(tensor)
        return host

    def write_back(self) -> None:
        """Returns when the tensors hold what the core has written."""
        if self._staged:
            # The only mode that may write both ordinary tensors and inference tensors.
            with torch.inference_mode():
                for tensor, part in self._staged:
                    tensor.copy_(part)


NOTHING = Buffer((), is_read=False)
