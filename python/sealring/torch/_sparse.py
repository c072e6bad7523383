"""The sum of sparse tensors, such as the gradients of an embedding."""

from collections.abc import Callable

import torch
from torch import Tensor

from .._errors import SealringError

AllGather = Callable[[list[Tensor], Tensor], object]


def sum_sparse(tensor: Tensor, size: int, allgather: AllGather) -> None:
    """Every rank gathers all entries and adds them up in rank order, so all get the same bits."""
    own = tensor.detach().coalesce()

    def gather_rows(rows: Tensor, lengths: list[int]) -> Tensor:
        whole = rows.new_empty((sum(lengths), *rows.shape[1:]))
        allgather(list(whole.split(lengths)), rows)
        return whole

    layout = [own.sparse_dim(), *own.shape]
    headers = gather_rows(torch.tensor([[len(own.values()), *layout]], device="cpu"), [1] * size).tolist()
    for rank, (_, *theirs) in enumerate(headers):
        if theirs != layout:
            shapes = (
                f"shape {theirs[1:]} with {theirs[0]} sparse dimensions, and this rank {layout[1:]} with {layout[0]}"
            )
            raise SealringError("ERR_MISMATCH", f"rank {rank} sums a sparse tensor of {shapes}")
    lengths = [header[0] for header in headers]
    indices, values = gather_rows(own.indices().t(), lengths).t(), gather_rows(own.values(), lengths)
    with torch.no_grad():
        tensor.copy_(torch.sparse_coo_tensor(indices, values, own.shape, check_invariants=True).coalesce())
