"""One rank of PyTorch's powerSGD_hook, for compare-powersgd.mjs. It reads JSON and prints every step's result."""

import json
import os
import sys

import torch
import torch.distributed as dist
from torch.distributed.algorithms.ddp_comm_hooks import powerSGD_hook as hook


class Bucket:
    """What the hook uses of DDP's bucket, which Python cannot make."""

    def __init__(self, gradients, shapes):
        self.flat = torch.tensor([value for name in shapes for value in gradients[name]])
        pieces = self.flat.split([len(gradients[name]) for name in shapes])
        self.views = [piece.view(shape) for piece, shape in zip(pieces, shapes.values())]

    def buffer(self):
        return self.flat

    def gradients(self):
        return self.views

    def index(self):
        return 0

    def is_last(self):
        return True


def run(case):
    rank, shapes = case["rank"], case["shapes"]
    state = hook.PowerSGDState(None, matrix_approximation_rank=rank, start_powerSGD_iter=case["plainSteps"])
    # The hook would draw its first Q at random, so it is given ours as if from an earlier step.
    qs = {name: torch.tensor(case["firstQ"][name]).view(rank, -1).t() for name in shapes}
    large = [name for name in shapes if hook._should_compress(shapes[name][0], len(qs[name]), rank, 2)[0]]
    state.q_memory_dict[0] = torch.cat([qs[name].flatten() for name in large])
    state.p_memory_dict[0] = torch.empty(rank * sum(shapes[name][0] for name in large))
    return [hook.powerSGD_hook(state, Bucket(each, shapes)).wait().tolist() for each in case["gradients"]]


job = json.load(sys.stdin)
torch.set_num_threads(1)
dist.init_process_group("gloo", init_method="file://" + job["store"], rank=job["rank"], world_size=job["size"])
json.dump([run(case) for case in job["cases"]], sys.stdout)
sys.stdout.flush()
dist.barrier()
# Python's own exit aborts if a thread of Gloo is still freeing the tensor of an earlier call.
os._exit(0)
