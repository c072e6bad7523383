"""torch_backend.py BACKEND POINT...: times a backend of torch.distributed, and prints a line of JSON for each point.

A point is WORK:SIZE:CALLS:WARM_UP. The size is each rank's input in bytes for a collective, and its batch for a model.
Every call starts after a barrier, and counts with the time of its slowest rank.
"""

import importlib
import json
import os
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch
import torch.distributed as dist
from torch import Tensor, nn

# A prime, so that a part which lands in the wrong place is noticed.
PERIOD = 4099


@dataclass
class Trial:
    prepare: Callable[[], object]
    run: Callable[[], object]
    is_right: Callable[[], bool]


def pattern(rank: int, length: int) -> Tensor:
    return ((torch.arange(length) * (2 * rank + 3) + rank) % PERIOD).float()


def collective(name: str, length: int) -> Trial:
    rank, size = dist.get_rank(), dist.get_world_size()
    inputs = [pattern(each, length) for each in range(size)]
    own, total = inputs[rank], torch.stack(inputs).sum(0)
    expected = {"allreduce": total, "allgather": torch.cat(inputs), "reduce-scatter": total.chunk(size)[rank]}[name]
    output = torch.empty_like(expected)
    if name == "allreduce":
        return Trial(lambda: output.copy_(own), lambda: dist.all_reduce(output), lambda: output.equal(expected))
    # PyTorch 2.13 renamed them.
    gather = vars(dist).get("all_gather_single") or vars(dist)["all_gather_into_tensor"]
    scatter = vars(dist).get("reduce_scatter_single") or vars(dist)["reduce_scatter_tensor"]
    call = gather if name == "allgather" else scatter
    return Trial(output.zero_, lambda: call(output, own), lambda: output.equal(expected))


def training(name: str, batch: int) -> Trial:
    torch.manual_seed(dist.get_rank())
    if name == "linear":
        network = nn.Sequential(*[nn.Linear(2048, 2048) for _ in range(6)])
        data = torch.randn(batch, 2048)
    else:
        network = importlib.import_module("torchvision.models").resnet50().to(memory_format=torch.channels_last)
        data = torch.randn(batch, 3, 224, 224).contiguous(memory_format=torch.channels_last)
    labels = torch.randint(1000, (batch,))
    model = nn.parallel.DistributedDataParallel(network)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.001)

    def step() -> None:
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(data), labels).backward()
        optimizer.step()

    def replicas_agree() -> bool:
        own = torch.stack([parameter.detach().double().sum() for parameter in model.parameters()])
        first = own.clone()
        dist.broadcast(first, 0)
        return own.equal(first)

    return Trial(lambda: None, step, replicas_agree)


def measure(trial: Trial, calls: int, warm_up: int) -> dict[str, float]:
    seconds: list[float] = []
    for _ in range(warm_up + calls):
        trial.prepare()
        dist.barrier()
        start = time.perf_counter()
        trial.run()
        seconds.append(time.perf_counter() - start)
    slowest = torch.tensor([*seconds[warm_up:], not trial.is_right()], dtype=torch.float64)
    dist.all_reduce(slowest, dist.ReduceOp.MAX)
    *times, is_wrong = slowest.tolist()
    return {"seconds": statistics.median(times), "isRight": not is_wrong}


backend, *points = sys.argv[1:]
if backend == "sealring":
    importlib.import_module("sealring.torch")
dist.init_process_group(backend)
for point in points:
    work, *numbers = point.split(":")
    amount, calls, warm_up = map(int, numbers)
    trial = training(work, amount) if work in ("linear", "resnet50") else collective(work, amount // 4)
    result = measure(trial, calls, warm_up)
    if dist.get_rank() == 0:
        print(json.dumps(result), flush=True)
dist.barrier()
dist.destroy_process_group()
if backend == "gloo":
    # Python's own exit aborts if a thread of Gloo is still freeing the tensor of an earlier call.
    os._exit(0)
