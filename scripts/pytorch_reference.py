"""Exports models to ONNX, and writes PyTorch's loss and gradients for one batch beside each.

compare-pytorch.mjs runs this and reads the files. The reference is computed in float64. How far PyTorch's own float32
pass lies from it shows what float32 noise is for that model.
"""
import copy
import json
import sys
import warnings
from pathlib import Path

import torch
import torchvision
from torch import nn

BATCH = 4
CLASSES = 10


class Assorted(nn.Module):
    """Layers that the torchvision models lack, and a batch size that the exporter bakes into shapes."""

    def __init__(self):
        super().__init__()
        self.image = nn.Sequential(
            nn.Conv2d(3, 8, 3, padding=2, dilation=2, padding_mode="reflect"), nn.GroupNorm(2, 8), nn.SiLU(),
            nn.AvgPool2d(3, 2, 1), nn.ZeroPad2d((1, 1, 1, 2)), nn.Conv2d(8, 16, (4, 3), groups=2),
            nn.MaxPool2d(8), nn.PReLU(16),
        )
        self.token = nn.Parameter(torch.randn(1, 1, 16))
        self.attention = nn.TransformerEncoderLayer(16, 2, 32, 0.0, "gelu", batch_first=True)
        self.head = nn.Sequential(nn.Linear(16, 12), nn.BatchNorm1d(12), nn.Hardswish(), nn.Linear(12, CLASSES))

    def forward(self, x):
        x = self.image(x).flatten(2).transpose(1, 2)
        x = self.attention(torch.cat([self.token.expand(x.size(0), -1, -1), x], 1))
        return self.head(x[:, 0] + x[:, 1::2].mean(1))


def build(name):
    model = Assorted() if name == "assorted" else getattr(torchvision.models, name)(num_classes=CLASSES)
    for module in model.modules():
        if isinstance(module, nn.Dropout):
            module.p = 0.0  # The two sides draw different masks.
    return model


def avoid_kinks(model, images):
    """Moves each bias before a ReLU by up to 0.02, so that no input of the ReLU is within rounding of its kinks.

    One input that rounds to the other side changes all earlier gradients by about 1 %, in PyTorch too. A tolerance
    that allowed for it would hide real faults.
    """
    twin = copy.deepcopy(model).double()
    biased = []

    def shift(relu, inputs):
        rows = inputs[0].transpose(0, 1).flatten(1)
        shifts = torch.linspace(-0.02, 0.02, 41, dtype=rows.dtype)
        kinks = (0, 6) if isinstance(relu, nn.ReLU6) else (0,)
        margins = torch.stack([torch.stack([(rows + s - k).abs().amin(1) for s in shifts]) for k in kinks]).amin(0)
        best = shifts[margins.argmax(0)]
        biased[-1].bias += best
        return inputs[0] + best.view(-1, *[1] * (inputs[0].dim() - 2))

    for module in twin.modules():
        if isinstance(module, (nn.ReLU, nn.ReLU6)):
            module.register_forward_pre_hook(shift)
        elif getattr(module, "bias", None) is not None:
            module.register_forward_hook(lambda layer, *_: biased.append(layer))
    with torch.no_grad():
        twin(images.double())
        for own, moved in zip(model.parameters(), twin.parameters()):
            own.copy_(moved)


def step(model, images, labels, dtype):
    model = copy.deepcopy(model).to(dtype)
    loss = nn.functional.cross_entropy(model(images.to(dtype)), labels)
    loss.backward()
    gradients = {name: p.grad for name, p in model.named_parameters()}
    return loss.item(), gradients, {name: b for name, b in model.named_buffers() if "running" in name}


def pack(path, tensors):
    torch.cat([t.detach().flatten().float() for t in tensors]).numpy().tofile(path)


def write_case(folder, name, mode, opset, size):
    torch.manual_seed(0)
    model = build(name)
    images, labels = torch.randn(BATCH, 3, size, size), torch.randint(CLASSES, (BATCH,))
    training = mode == "train"
    if not training:
        torch.optim.swa_utils.update_bn([images], model)  # Running statistics that fit the data.
    model.train(training)
    avoid_kinks(model, images)
    # Training mode gets a dynamic batch, evaluation mode a fixed one of another size than the one compared.
    traced = copy.deepcopy(model)
    torch.onnx.export(
        traced, images[:2], str(folder / "model.onnx"), opset_version=opset, input_names=["images"],
        training=torch.onnx.TrainingMode.PRESERVE, do_constant_folding=False,
        dynamic_axes={"images": {0: "batch"}} if training else None,
    )
    model.load_state_dict(traced.state_dict())  # Tracing in training mode moves the running statistics.
    loss, gradients, statistics = step(model, images, labels, torch.float64)
    _, single, _ = step(model, images, labels, torch.float32)
    pack(folder / "images", [images])
    pack(folder / "float64", gradients.values())
    pack(folder / "float32", single.values())
    pack(folder / "statistics", [torch.zeros(0), *statistics.values()])
    (folder / "case.json").write_text(json.dumps({
        "dims": list(images.shape), "labels": labels.tolist(), "loss": loss,
        "parameters": [[key, value.numel()] for key, value in gradients.items()], "statistics": list(statistics),
    }))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    write_case(Path(sys.argv[1]), sys.argv[2], sys.argv[3], int(sys.argv[4]), int(sys.argv[5]))
