"""Trains torchvision's ResNet-18 on Fashion-MNIST with DDP. Only the two marked lines are Sealring's.

sudo apt-get install dataset-fashion-mnist
sealring run -np 2 --emulate 2 python examples/pytorch_resnet.py
sealring run --launcher direct -H alpha:2,beta:2 python examples/pytorch_resnet.py --int8
"""

import argparse
import gzip
import os
from pathlib import Path

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DataLoader, DistributedSampler, TensorDataset
from torchvision.models import resnet18

import sealring.torch  # 1


def read_part(folder: Path, part: str, most: int | None) -> tuple[Tensor, Tensor]:
    def read(name: str, header_bytes: int) -> Tensor:
        content = bytearray(gzip.decompress((folder / f"{part}-{name}-ubyte.gz").read_bytes()))
        return torch.frombuffer(content, dtype=torch.uint8, offset=header_bytes)

    images = read("images-idx3", 16).view(-1, 1, 28, 28)[:most]
    return (images / 255 - 0.286) / 0.353, read("labels-idx1", 8)[:most].long()


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--data", type=Path, default="/usr/share/datasets/fashion-mnist", help="the four IDX files")
parser.add_argument("--epochs", type=int, default=1)
parser.add_argument("--batch-size", type=int, default=128, help="images for each rank and step")
parser.add_argument("--max-examples", type=int, help="train and test on only this many images")
parser.add_argument("--int8", action="store_true", help="send gradients as 8-bit integers, for slow links")
options = parser.parse_args()

dist.init_process_group("sealring")  # 2
rank, size = dist.get_rank(), dist.get_world_size()
gpus = torch.cuda.device_count()
device = torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)) % gpus) if gpus else torch.device("cpu")

examples = TensorDataset(*read_part(options.data, "train", options.max_examples))
sampler: DistributedSampler[int] = DistributedSampler(examples)
batches = DataLoader(examples, options.batch_size, sampler=sampler, drop_last=True, num_workers=1)

torch.manual_seed(0)
network = resnet18(num_classes=10)
network.conv1 = nn.Conv2d(1, 64, kernel_size=7, stride=2, padding=3, bias=False)
model = DistributedDataParallel(network.to(device))
if options.int8:
    model.register_comm_hook(sealring.torch.Int8State(), sealring.torch.int8_hook)
# A smaller batch needs a lower rate, or the loss jumps about.
rate = 0.1 * min(1, options.batch_size * size / 256)
optimizer = torch.optim.SGD(model.parameters(), lr=rate, momentum=0.9, weight_decay=5e-4, nesterov=True)
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, max_lr=rate, total_steps=options.epochs * len(batches))

for epoch in range(options.epochs):
    sampler.set_epoch(epoch)
    for step, (images, labels) in enumerate(batches):
        loss = nn.functional.cross_entropy(model(images.to(device)), labels.to(device))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        if rank == 0 and step % 20 == 0:
            print(f"epoch {epoch + 1}, step {step + 1} of {len(batches)}: loss {loss.item():.3f}", flush=True)

# Each rank scores its share of the test images.
images, labels = read_part(options.data, "t10k", options.max_examples)
with torch.no_grad():
    guesses = torch.cat([network.eval()(batch.to(device)).argmax(1).cpu() for batch in images[rank::size].split(500)])
correct = (guesses == labels[rank::size]).sum()
dist.all_reduce(correct)
if rank == 0:
    print(f"test accuracy {100 * correct.item() / len(labels):.2f} %")
dist.destroy_process_group()
