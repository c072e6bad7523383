"""A DDP hook that sends gradients as 8-bit integers, with error feedback."""

import torch
import torch.distributed as dist
from torch import Tensor
from torch.futures import Future

from .. import _native as native
from .._native import check, library
from . import _calls as calls
from ._group import sealring_group


class Int8State:
    """What this rank has rounded away so far. Give each model its own."""

    def __init__(self, process_group: dist.ProcessGroup | None = None) -> None:
        self.process_group = process_group
        # By parameter, so that it stays valid when DDP cuts its buckets anew after the first step.
        self._of_parameter: dict[int, Tensor] = {}
        self._of_bucket: dict[int, tuple[list[int], Tensor]] = {}

    def remainder_of(self, bucket: dist.GradBucket) -> Tensor:
        parameters = bucket.parameters()
        members = [id(parameter) for parameter in parameters]
        known_members, remainder = self._of_bucket.get(bucket.index(), (None, None))
        if remainder is None or known_members != members:
            remainder = torch.zeros(bucket.buffer().numel(), dtype=torch.float32, device="cpu")
            for member, gradient in zip(members, bucket.gradients(), strict=True):
                part = remainder.narrow(
                    0, gradient.storage_offset() - bucket.buffer().storage_offset(), gradient.numel()
                )
                if member in self._of_parameter:
                    part.copy_(self._of_parameter[member])
                self._of_parameter[member] = part
            self._of_bucket[bucket.index()] = (members, remainder)
        return remainder


def int8_hook(state: Int8State, bucket: dist.GradBucket) -> Future[Tensor]:
    """Averages a bucket in about a quarter of the bytes: `model.register_comm_hook(Int8State(), int8_hook)`.

    A rank rounds its gradients as the core would, and adds what it rounded away to those of its next step.
    """
    group, gradients = sealring_group(state.process_group), bucket.buffer()

    def describe() -> calls.Call:
        call = calls.allreduce([gradients], dist.ReduceOp.AVG)
        call.arguments.compression = native.AS_INT8
        # On one host the core rounds nothing, so there is no error to carry.
        if gradients.dtype is torch.float32 and group.communicator.spans_hosts:
            remainder = state.remainder_of(bucket)
            check(library().sealring_round_to_int8(call.input.address, remainder.data_ptr(), remainder.numel()))
        return call

    work = group.allreduce(gradients.div_(group.size())) if gradients.is_sparse else group.start(None, describe)
    return work.get_future().then(lambda done: done.value()[0])
