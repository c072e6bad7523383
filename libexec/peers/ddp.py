"""The steps of `sealring bench train` in PyTorch DDP over plaintext Gloo. Rank 0 prints one JSON document."""

import argparse
import json
import os
import resource
import time

import torch
import torch.distributed as dist
import torchvision
from torch.distributed.algorithms.ddp_comm_hooks import powerSGD_hook

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--model", required=True)
for flag in ("batch-size", "image-size", "threads", "num-warmup-batches", "num-batches-per-iter", "num-iters"):
    parser.add_argument(f"--{flag}", type=int, required=True)
parser.add_argument("--channels-last", action="store_true")
parser.add_argument("--compression", choices=["powersgd"])
parser.add_argument("--compression-rank", type=int)
args = parser.parse_args()

rank = int(os.environ["SEALRING_RANK"])
size = int(os.environ["SEALRING_SIZE"])
if not torch.backends.mkldnn.is_available():
    raise SystemExit("this PyTorch has no oneDNN, and would be no fair peer")
with open("/proc/self/maps") as maps:
    blas = [line.split()[-1] for line in maps if "/blas/libblas" in line]
if blas:
    raise SystemExit(f"{blas[0]} is the reference BLAS, and would be no fair peer: install libopenblas0-pthread")


def one_bucket_at_a_time(hook):
    """The PowerSGD hook makes calls from callbacks, and Gloo aborts when those of two buckets cross.

    A bucket still travels while the backward pass computes the next one.
    """
    in_flight = []

    def ordered_hook(state, bucket):
        if in_flight:
            in_flight.pop().wait()
        in_flight.append(hook(state, bucket))
        return in_flight[0]

    return ordered_hook


torch.set_num_threads(args.threads)
torch.manual_seed(rank)
dist.init_process_group("gloo", rank=rank, world_size=size)
layout = torch.channels_last if args.channels_last else torch.contiguous_format
model = getattr(torchvision.models, args.model)().to(memory_format=layout)
model = torch.nn.parallel.DistributedDataParallel(model, gradient_as_bucket_view=True)
if args.compression:
    # The hook refuses to start before the third step. Error feedback and the warm start are on, as they are in ours.
    state = powerSGD_hook.PowerSGDState(None, matrix_approximation_rank=args.compression_rank, start_powerSGD_iter=2)
    model.register_comm_hook(state, one_bucket_at_a_time(powerSGD_hook.powerSGD_hook))
optimizer = torch.optim.SGD(model.parameters(), lr=0.01)
images = (2 * torch.rand(args.batch_size, 3, args.image_size, args.image_size) - 1).contiguous(memory_format=layout)
labels = torch.randint(1000, (args.batch_size,))


def run(steps):
    start = time.perf_counter()
    for _ in range(steps):
        optimizer.zero_grad(set_to_none=True)
        torch.nn.functional.cross_entropy(model(images), labels).backward()
        optimizer.step()
    return time.perf_counter() - start


def highest(value):
    tensor = torch.tensor([value], dtype=torch.float64)
    dist.all_reduce(tensor, dist.ReduceOp.MAX)
    return tensor.item()


run(args.num_warmup_batches)
dist.barrier()
images_per_iteration = args.batch_size * args.num_batches_per_iter
iterations = [images_per_iteration / highest(run(args.num_batches_per_iter)) for _ in range(args.num_iters)]
peak = highest(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
if rank == 0:
    print(json.dumps({"iterations": iterations, "peakMemoryBytes": peak}), flush=True)
# Python's own exit aborts if a thread of Gloo is still freeing the tensor of an earlier call.
os._exit(0)
