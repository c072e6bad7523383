"""PyTorch's ways to train in parallel, each against one process that sees every rank's batch."""

import copy
import os

import torch
import torch.distributed as dist
import torch.distributed.checkpoint as checkpoint
from checks import DEVICE, check, fails, run_checks, same
from torch import nn
from torch.distributed.algorithms.ddp_comm_hooks import default_hooks, powerSGD_hook, quantization_hooks
from torch.distributed.checkpoint.state_dict import get_state_dict, set_state_dict
from torch.distributed.fsdp import fully_shard
from torch.distributed.optim import ZeroRedundancyOptimizer
from torch.nn.parallel import DistributedDataParallel

import sealring.torch

dist.init_process_group("sealring")
rank, size = dist.get_rank(), dist.get_world_size()
FOLDER = os.environ["SEALRING_TEST_FOLDER"]
STEPS = 6


def network(seed=0):
    torch.manual_seed(seed)
    return nn.Sequential(nn.Linear(20, 50), nn.Tanh(), nn.Linear(50, 47), nn.Tanh(), nn.Linear(47, 5)).to(DEVICE)


def sgd(model):
    return torch.optim.SGD(model.parameters(), lr=0.1, momentum=0.9)


def batch_of(owner, step):
    return torch.randn(4, 20, generator=torch.Generator().manual_seed(100 * step + owner)).to(DEVICE)


def train(model, optimizer, steps=range(STEPS), owners=(rank,)):
    for step in steps:
        batch = torch.cat([batch_of(owner, step) for owner in owners])
        optimizer.zero_grad()
        nn.functional.mse_loss(model(batch), batch[:, :5]).backward()
        optimizer.step()
    return model


def ddp(**options):
    """Ranks start from different weights, and small buckets make several calls overlap."""
    return DistributedDataParallel(network(seed=rank), bucket_cap_mb=0.002, **options)


def weights_of(model):
    whole = [each.full_tensor() if hasattr(each, "full_tensor") else each for each in model.parameters()]
    return torch.cat([each.detach().flatten() for each in whole])


alone = network()
EXPECTED = weights_of(train(alone, sgd(alone), owners=range(size)))
assert (EXPECTED - weights_of(network())).abs().max() > 0.05


def expect_trained(model, tolerance=1e-6):
    weights = weights_of(model)
    torch.testing.assert_close(weights, EXPECTED, rtol=0, atol=tolerance)
    first = weights.clone()
    dist.broadcast(first, 0)
    same(weights, first)


@check
def data_parallel():
    for options in ({}, {"find_unused_parameters": True, "gradient_as_bucket_view": True}, {"static_graph": True}):
        model = ddp(**options)
        expect_trained(train(model, sgd(model)))


@check
def zero():
    model = ddp()
    optimizer = ZeroRedundancyOptimizer(model.parameters(), torch.optim.SGD, lr=0.1, momentum=0.9)
    expect_trained(train(model, optimizer))
    optimizer.consolidate_state_dict()
    assert rank != 0 or len(optimizer.state_dict()["state"]) == 6


@check
def fsdp2_and_sharded_checkpoints():
    if DEVICE.type == "cpu" and not hasattr(torch.cpu.Stream, "record_event"):
        return print(f"FSDP2 of PyTorch {torch.__version__} needs a GPU, with any backend")
    mesh = dist.init_device_mesh(DEVICE.type, (size,))

    def sharded(seed):
        model = network(seed)
        for part in (*model[::2], model):
            fully_shard(part, mesh=mesh)
        return model, sgd(model)

    def state_of(model, optimizer):
        return dict(zip(("model", "optimizer"), get_state_dict(model, optimizer), strict=True))

    model, optimizer = sharded(seed=0)
    train(model, optimizer, range(3))
    checkpoint.save(state_of(model, optimizer), checkpoint_id=f"{FOLDER}/blocking")
    checkpoint.async_save(state_of(model, optimizer), checkpoint_id=f"{FOLDER}/background").result()
    expect_trained(train(model, optimizer, range(3, STEPS)))
    for name in ("blocking", "background"):
        model, optimizer = sharded(seed=1)
        state = state_of(model, optimizer)
        checkpoint.load(state, checkpoint_id=f"{FOLDER}/{name}")
        set_state_dict(model, optimizer, model_state_dict=state["model"], optim_state_dict=state["optimizer"])
        expect_trained(train(model, optimizer, range(3, STEPS)))


@check
def hooks_of_pytorch():
    # At a rank of 50 nothing is lost. PowerSGD calls from its callbacks, while later buckets are still to come.
    power = powerSGD_hook.PowerSGDState(None, 50, start_powerSGD_iter=2, min_compression_rate=0.1)
    cases = [
        (None, default_hooks.allreduce_hook, 1e-6),
        (None, default_hooks.fp16_compress_hook, 1e-3),
        (power, powerSGD_hook.powerSGD_hook, 1e-3),
    ]
    if DEVICE.type == "cuda":
        cases.append((None, quantization_hooks.quantization_pertensor_hook, 1e-2))
    for state, hook, tolerance in cases:
        model = ddp()
        model.register_comm_hook(state, hook)
        expect_trained(train(model, sgd(model)), tolerance)


@check
def int8_hook():
    model = ddp()
    model.register_comm_hook(sealring.torch.Int8State(), sealring.torch.int8_hook)
    expect_trained(train(model, sgd(model)), 5e-3)

    # Beside a gradient of 1, one of 0.001 rounds to nothing. Only error feedback lets it arrive.
    layer = DistributedDataParallel(nn.Linear(4096, 1, bias=False, device=DEVICE))
    layer.register_comm_hook(sealring.torch.Int8State(), sealring.torch.int8_hook)
    gradient = torch.full((4096,), 0.001, device=DEVICE)
    gradient[::64] = 1
    sealed_before, arrived = sealring.torch.stats()["sealedBytes"], 0
    for _ in range(80):
        layer.zero_grad()
        layer(gradient).backward()
        arrived += layer.module.weight.grad[0]
    torch.testing.assert_close(arrived, 80 * gradient, rtol=0, atol=1 / 127)
    sealed = torch.tensor(sealring.torch.stats()["sealedBytes"] - sealed_before)
    dist.all_reduce(sealed)
    # Without compression, each of two hosts would send the whole gradient.
    assert 0 < sealed < 0.4 * 2 * 80 * gradient.nbytes, sealed


@check
def sparse_gradients():
    torch.manual_seed(0)
    reference = nn.Embedding(10, 3, sparse=True, device=DEVICE)
    model = DistributedDataParallel(copy.deepcopy(reference))
    model(torch.tensor([rank, 7], device=DEVICE)).square().sum().backward()
    everyones = torch.tensor([index for each in range(size) for index in (each, 7)], device=DEVICE)
    (reference(everyones).square().sum() / size).backward()
    torch.testing.assert_close(model.module.weight.grad.to_dense(), reference.weight.grad.to_dense())


@check
def uneven_inputs():
    model = ddp()
    with model.join():
        train(model, sgd(model), range(2 + rank))
    weights = weights_of(model)
    first = weights.clone()
    dist.broadcast(first, 0)
    same(weights, first)


@check
def mismatch_in_backward():
    group = dist.new_group()
    model = ddp(process_group=group)
    loss = model(batch_of(rank, 0)).sum()
    with fails("ERR_MISMATCH"):
        dist.barrier(group) if rank == 1 else loss.backward()

    # Only the first bucket's error keeps its class, as the others reach DDP through their futures.
    group = dist.new_group()
    model = ddp(process_group=group)
    train(model, sgd(model), range(2))

    def spoil_later_buckets(_, bucket):
        if rank == 1 and bucket.index() == 1:
            dist.barrier(group, async_op=True)
        return default_hooks.allreduce_hook(group, bucket)

    model.register_comm_hook(None, spoil_later_buckets)
    try:
        train(model, sgd(model), range(1))
        raise AssertionError("the backward pass hid a mismatch")
    except RuntimeError as error:
        assert "ERR_MISMATCH" in str(error), error


@check
def lost_rank_in_backward():
    """The last check, as rank 1 leaves."""
    model = ddp()
    loss = model(batch_of(rank, 0)).sum()
    dist.barrier()
    if rank != 1:
        with fails("ERR_PEER_LOST", "rank 1"):
            loss.backward()


run_checks()
