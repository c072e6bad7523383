"""Times PyTorch's plaintext Gloo backend, with the arguments, method and output of mpi.c."""

import os
import statistics
import sys
import time

import torch
import torch.distributed as dist

PERIOD = 4099


def pattern(rank, variant):
    return ((torch.arange(PERIOD) * (2 * rank + 3) + rank + 101 * variant) % PERIOD).float()


def write(data, period):
    whole = len(data) - len(data) % PERIOD
    data[:whole].view(whole // PERIOD, PERIOD).copy_(period)
    data[whole:].copy_(period[: len(data) - whole])


def count_wrong(data, period):
    expected = torch.empty_like(data)
    write(expected, period)
    return int((data != expected).sum())


def measure(collective, size, calls, warm_up):
    ranks = range(dist.get_world_size())
    data = torch.empty(size // 4)
    parts = [torch.empty_like(data) for _ in ranks if collective == "allgather"]
    periods = [pattern(dist.get_rank(), variant) for variant in (0, 1)]
    seconds = []
    for call in range(-warm_up, calls):
        write(data, periods[call % 2])
        dist.barrier()
        start = time.perf_counter()
        if parts:
            dist.all_gather(parts, data)
        else:
            dist.all_reduce(data)
        seconds.append(time.perf_counter() - start)
    slowest = torch.tensor(seconds[warm_up:], dtype=torch.float64)
    dist.all_reduce(slowest, dist.ReduceOp.MAX)

    last = [pattern(rank, (calls - 1) % 2) for rank in ranks]
    wrong = torch.tensor(sum(map(count_wrong, parts, last)) if parts else count_wrong(data, sum(last)))
    dist.all_reduce(wrong)
    return 1e6 * statistics.median(slowest.tolist()), int(wrong)


torch.set_num_threads(1)
dist.init_process_group("gloo", rank=int(os.environ["SEALRING_RANK"]), world_size=int(os.environ["SEALRING_SIZE"]))
for index, point in enumerate(sys.argv[1:]):
    name, *numbers = point.split(":")
    median, wrong = measure(name, *map(int, numbers[:3]))
    if dist.get_rank() == 0:
        print("time", index, median, wrong, flush=True)
dist.barrier()
# Python's own exit aborts if a thread of Gloo is still freeing the tensor of an earlier call.
os._exit(0)
