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

from pytorch_models import CLASSES, TOKENS, VOCABULARY, Assorted, Classifier, Decoder, UNet

BATCH = 4
SKIPPED = -100
OWN_MODELS = {"assorted": Assorted, "bert": Classifier, "gpt": Decoder, "unet": UNet, "unet-bce": UNet}


def draw_batch(name, size):
    """The inputs by name, and the labels. The vocabulary is small, so ids repeat."""
    def some_skipped(labels):
        return labels.masked_fill(torch.rand(labels.shape) < 0.2, SKIPPED)

    if name in ("bert", "gpt"):
        ids = torch.randint(VOCABULARY, (BATCH, TOKENS))
        if name == "gpt":
            return {"tokens": ids}, some_skipped(ids.roll(-1, 1))
        mask = (torch.arange(TOKENS) < torch.tensor([[12], [5], [9], [3]])).long()
        inputs = {"input_ids": ids * mask, "attention_mask": mask, "token_type_ids": torch.randint(2, ids.shape)}
        return inputs, torch.randint(CLASSES, (BATCH,))
    inputs = {"images": torch.randn(BATCH, 3, size, size)}
    if name == "unet":
        return inputs, some_skipped(torch.randint(CLASSES, (BATCH, size, size)))
    if name == "unet-bce":
        return inputs, torch.randint(2, (BATCH, CLASSES, size, size))
    return inputs, torch.randint(CLASSES, (BATCH,))


def loss_of(name, output, labels):
    if name == "unet-bce":
        return nn.functional.binary_cross_entropy_with_logits(output, labels.to(output.dtype))
    return nn.functional.cross_entropy(output.transpose(1, 2) if name == "gpt" else output, labels)


def build(name):
    model = OWN_MODELS[name]() if name in OWN_MODELS else getattr(torchvision.models, name)(num_classes=CLASSES)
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


def step(name, model, inputs, labels, dtype):
    model = copy.deepcopy(model).to(dtype)
    loss = loss_of(name, model(*(x.to(dtype) if x.is_floating_point() else x for x in inputs.values())), labels)
    loss.backward()
    gradients = {name: p.grad for name, p in model.named_parameters()}
    return loss.item(), gradients, {name: b for name, b in model.named_buffers() if "running" in name}


def pack(path, tensors):
    torch.cat([t.detach().flatten().float() for t in tensors]).numpy().tofile(path)


def write_case(folder, name, mode, opset, size):
    torch.manual_seed(0)
    model = build(name)
    inputs, labels = draw_batch(name, size)
    images = inputs.get("images")
    training = mode == "train"
    if not training and images is not None:
        torch.optim.swa_utils.update_bn([images], model)  # Running statistics that fit the data.
    model.train(training)
    if images is not None:
        avoid_kinks(model, images)
    # Training mode gets a dynamic batch, evaluation mode a fixed one of another size than the one compared.
    traced = copy.deepcopy(model)
    torch.onnx.export(
        traced, tuple(x[:2] for x in inputs.values()), str(folder / "model.onnx"), opset_version=opset,
        input_names=list(inputs), training=torch.onnx.TrainingMode.PRESERVE, do_constant_folding=False,
        dynamic_axes={key: {0: "batch"} for key in inputs} if training else None,
    )
    model.load_state_dict(traced.state_dict())  # Tracing in training mode moves the running statistics.
    loss, gradients, statistics = step(name, model, inputs, labels, torch.float64)
    _, single, _ = step(name, model, inputs, labels, torch.float32)
    for key, values in inputs.items():
        pack(folder / key, [values])
    pack(folder / "float64", gradients.values())
    pack(folder / "float32", single.values())
    pack(folder / "statistics", [torch.zeros(0), *statistics.values()])
    (folder / "case.json").write_text(json.dumps({
        "inputs": list(inputs), "dims": list(next(iter(inputs.values())).shape),
        "labels": labels.flatten().tolist(), "loss": loss,
        "parameters": [[key, value.numel()] for key, value in gradients.items()], "statistics": list(statistics),
    }))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    write_case(Path(sys.argv[1]), sys.argv[2], sys.argv[3], int(sys.argv[4]), int(sys.argv[5]))
