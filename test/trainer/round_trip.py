"""PyTorch's side of pytorch.test.ts: `export CALL` runs the manual's call, and `load` takes the weights back."""

import json
import sys

import torch
import torchvision
from make import Gpt, GroupedAttention, Tied, Unet
from safetensors.torch import load_file
from torch import nn


def own_model():
    """It has batch normalisation, two layers that start equal, and a product that an exporter would fold."""
    convolution = [nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.ReLU(), nn.Flatten(2)]
    rows = [nn.Linear(16, 8), nn.LayerNorm(8), nn.GELU(), nn.Linear(8, 8), nn.LayerNorm(8)]
    return nn.Sequential(*convolution, *rows, nn.Flatten(), nn.Linear(32, 3))


def export(call):
    torch.manual_seed(0)
    model, images, labels = own_model(), torch.rand(4, 3, 6, 6), torch.arange(4) % 3
    exec(call, {"torch": torch, "model": model, "example": images[:2]})  # noqa: S102
    nn.functional.cross_entropy(model(images), labels).backward()
    torch.optim.SGD(model.parameters(), 0.05).step()
    after = nn.functional.cross_entropy(model(images), labels).item()
    return {"x": images.flatten().tolist(), "after": after}


def load():
    models = {
        "own": own_model(),
        "resnet18": torchvision.models.resnet18(num_classes=3),
        "gpt": Gpt(),
        "unet": Unet(),
        "grouped-attention": GroupedAttention(),
        "unoptimized-tied": Tied(),
    }
    outputs = {}
    for name, batch in json.load(sys.stdin).items():
        models[name].load_state_dict(load_file(f"{name}.safetensors"), strict=True)
        inputs = torch.tensor(batch["x"], dtype=torch.int64 if batch["int"] else torch.float32).view(batch["dims"])
        outputs[name] = models[name].eval()(inputs).flatten().tolist()
    return outputs


torch.set_num_threads(1)
print(json.dumps(export(sys.argv[2]) if sys.argv[1] == "export" else load()))
