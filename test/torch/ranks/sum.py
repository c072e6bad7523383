"""sum.py [INIT_METHOD RANK SIZE]: sums the ranks' numbers in two worlds in turn, or prints why it cannot."""

import sys

import torch
import torch.distributed as dist

import sealring.torch

given = {"init_method": sys.argv[1], "rank": int(sys.argv[2]), "world_size": int(sys.argv[3])} if sys.argv[1:] else {}
try:
    for _ in range(1 if given else 2):
        dist.init_process_group("sealring", **given)
        total = torch.tensor(dist.get_rank() + 1)
        dist.all_reduce(total)
        sys.stdout.write(f"sum {total.item()} on {len(sealring.torch.info()['hosts'])} hosts\n")
        dist.destroy_process_group()
except sealring.SealringError as error:
    print(error)
