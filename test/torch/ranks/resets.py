"""resets.py FILE: takes DDP steps until rank 0 finds the file, and checks every gradient."""

import os
import sys

import torch
import torch.distributed as dist

import sealring.torch  # noqa: F401

dist.init_process_group("sealring")
rank, size = dist.get_rank(), dist.get_world_size()
layer = torch.nn.Linear(1000, 100, bias=False)
model = torch.nn.parallel.DistributedDataParallel(layer)
is_finished, step = torch.tensor(False), 0
while not is_finished:
    values = (torch.arange(1000.0) + step) % 1000
    model.zero_grad()
    model(values * (rank + 1)).sum().backward()
    assert layer.weight.grad.equal((values * (size + 1) / 2).expand(100, -1)), step
    is_finished.fill_(os.path.exists(sys.argv[1]))
    dist.broadcast(is_finished, 0)
    if step == 0:
        print(f"rank {rank} is summing", file=sys.stderr, flush=True)
    step += 1
dist.destroy_process_group()
