"""Every call of torch.distributed, on three ranks."""

import functools
import operator
import os
import signal
import threading
import time
import warnings
from datetime import timedelta

import torch
import torch.distributed as dist
from checks import DEVICE, check, fails, run_checks, same
from torch.distributed import ReduceOp
from torch.distributed import _functional_collectives as functional

import sealring.torch

dist.init_process_group("sealring")
rank, size = dist.get_rank(), dist.get_world_size()
ranks = range(size)
after, before = (rank + 1) % size, (rank - 1) % size
INTEGERS = [torch.int8, torch.uint8, torch.int16, torch.int32, torch.int64]
FLOATS = [torch.float16, torch.bfloat16, torch.float32, torch.float64]


def data(owner, *shape, dtype=torch.float32):
    """Small whole numbers, so that every sum and product is exact in every type."""
    values = torch.randint(1, 6, shape, generator=torch.Generator().manual_seed(owner))
    if dtype.is_complex:
        values = values + 1j * (values % 3)
    return (values % 2 if dtype is torch.bool else values).to(dtype).to(DEVICE)


def blank(*shape, dtype=torch.float32):
    return torch.zeros(shape, dtype=dtype, device=DEVICE)


def total(*shape, **named):
    return sum(data(each, *shape, **named) for each in ranks)


def strided(tensor):
    """The same values, in every second element of some memory."""
    return torch.stack([tensor, tensor], -1)[..., 0]


def in_every_manner(body):
    """Runs `body(call, form)`: blocking and not, on plain tensors and on views."""

    def run():
        for form in (torch.clone, strided):
            body(lambda function, *args, **named: function(*args, **named), form)
            body(lambda function, *args, **named: function(*args, **named, async_op=True).wait(), form)

    return functools.wraps(body)(run)


@check
def place_in_job():
    assert (os.environ["RANK"], os.environ["WORLD_SIZE"]) == (str(rank), str(size))
    assert 0 <= int(os.environ["LOCAL_RANK"]) < int(os.environ["LOCAL_WORLD_SIZE"])
    assert dist.get_backend() == "sealring" and sealring.torch.info()["cipher"] == "aes-256-gcm"


@check
def dtypes_and_ops():
    arithmetic = {"SUM": operator.add, "PRODUCT": operator.mul, "MIN": torch.minimum, "MAX": torch.maximum}
    bitwise = {"BAND": operator.and_, "BOR": operator.or_, "BXOR": operator.xor}
    cases = [(dtype, arithmetic | bitwise) for dtype in [*INTEGERS, torch.bool]]
    cases += [(dtype, arithmetic) for dtype in FLOATS]
    cases += [(dtype, {"SUM": operator.add}) for dtype in (torch.complex64, torch.complex128)]
    for dtype, ops in cases:
        for name, combine in ops.items():
            # The second length takes the path of repeated calls.
            for length in (33, 70):
                tensor = data(rank, length, dtype=dtype)
                dist.all_reduce(tensor, getattr(ReduceOp, name))
                expected = functools.reduce(combine, [data(each, length, dtype=dtype) for each in ranks])
                same(tensor.view(torch.uint8), expected.view(torch.uint8))
    for dtype in (*FLOATS, torch.complex64):
        tensor = data(rank, 9, dtype=dtype) * size
        dist.all_reduce(tensor, ReduceOp.AVG)
        same(tensor, total(9, dtype=dtype))
    for factor in (0.5, 4.0):
        tensor = data(rank, 9)
        dist.all_reduce(tensor, dist._make_nccl_premul_sum(factor))
        same(tensor, total(9) * factor)
    gathered = blank(size * 4, dtype=torch.float8_e4m3fn)
    dist.all_gather_into_tensor(gathered, data(rank, 4).to(gathered.dtype))
    same(gathered.float(), torch.cat([data(each, 4) for each in ranks]))


@check
@in_every_manner
def reductions(call, form):
    for shape in [(), (0,), (5, 3), (300_000,)]:
        tensor = form(data(rank, *shape))
        call(dist.all_reduce, tensor)
        same(tensor, total(*shape))
    tensor = form(data(rank, 7, dtype=torch.complex64))
    call(dist.reduce, tensor, size - 1)
    same(tensor, total(7, dtype=torch.complex64) if rank == size - 1 else data(rank, 7, dtype=torch.complex64))
    tensors = [form(data(rank, 3)), form(data(rank, 2, 2))]
    call(dist.all_reduce_coalesced, tensors)
    same(tensors, [total(3), total(2, 2)])

    output = form(blank(2, 3))
    call(dist.reduce_scatter_tensor, output, form(data(rank, 2 * size, 3)))
    same(output, total(2 * size, 3).chunk(size)[rank])
    output = form(blank(2 * rank))
    call(dist.reduce_scatter, output, [form(data(rank, 2 * each)) for each in ranks])
    same(output, total(2 * rank))


@check
@in_every_manner
def gathers_and_scatters(call, form):
    tensor = form(data(rank, 4, 2))
    call(dist.broadcast, tensor, 1)
    same(tensor, data(1, 4, 2))
    output = form(blank(2 * size, 3))
    call(dist.all_gather_into_tensor, output, form(data(rank, 2, 3)))
    same(output, torch.cat([data(each, 2, 3) for each in ranks]))
    lists = [[form(blank(2)), form(blank(3, 1))] for _ in ranks]
    call(dist.all_gather_coalesced, lists, [form(data(rank, 2)), form(data(rank, 3, 1))])
    same(lists, [[data(each, 2), data(each, 3, 1)] for each in ranks])

    for length in (lambda _: 4, lambda owner: 3 * owner):
        everyones = [data(each, length(each)) for each in ranks]
        parts = [form(blank(length(each))) for each in ranks]
        call(dist.all_gather, parts, form(everyones[rank]))
        same(parts, everyones)
        parts = [form(blank(length(each))) for each in ranks] if rank == 1 else None
        call(dist.gather, form(everyones[rank]), parts, 1)
        same(parts, everyones if rank == 1 else None)
        part = form(blank(length(rank)))
        call(dist.scatter, part, [form(each) for each in everyones] if rank == 2 else None, 2)
        same(part, everyones[rank])


@check
@in_every_manner
def all_to_all(call, form):
    output = form(blank(2 * size, 3))
    call(dist.all_to_all_single, output, form(data(rank, 2 * size, 3)))
    same(output, torch.cat([data(each, 2 * size, 3).chunk(size)[rank] for each in ranks]))
    sent = [data(size * rank + each, rank + 2 * each, 2) for each in ranks]
    expected = [data(size * each + rank, each + 2 * rank, 2) for each in ranks]
    parts = [form(torch.zeros_like(each)) for each in expected]
    call(dist.all_to_all, parts, [form(each) for each in sent])
    same(parts, expected)
    output = form(torch.zeros_like(torch.cat(expected)))
    call(dist.all_to_all_single, output, form(torch.cat(sent)), [*map(len, expected)], [*map(len, sent)])
    same(output, torch.cat(expected))


@check
def odd_tensors():
    whole = blank(size, 5)
    whole[rank] = data(rank, 5)
    dist.all_gather(list(whole), whole[rank])
    same(whole, torch.stack([data(each, 5) for each in ranks]))
    # Ranks may lay the same tensor out differently.
    parameter = torch.nn.Parameter(data(rank, 3, 4).t().contiguous().t() if rank else data(rank, 3, 4))
    dist.all_reduce(parameter)
    same(parameter.detach(), total(3, 4))
    conjugate = data(rank, 4, dtype=torch.complex64).conj()
    dist.reduce(conjugate, 0)
    same(conjugate, (total(4, dtype=torch.complex64) if rank == 0 else data(rank, 4, dtype=torch.complex64)).conj())
    with torch.inference_mode():
        view = strided(data(rank, 4))
        future = dist.all_reduce(view, async_op=True).get_future()
    same(future.wait()[0], total(4))
    sparse = (data(rank, 6, 2) * (data(rank, 6, 1) > 2) * (rank > 0)).to_sparse(1)
    dist.all_reduce(sparse)
    same(sparse.to_dense(), sum(data(each, 6, 2) * (data(each, 6, 1) > 2) for each in ranks[1:]))


@check
def batches_and_functional_forms():
    gathered, scattered = [blank(size * 2), strided(blank(size, 3))], [blank(2), blank(1, 3)]
    with dist._coalescing_manager(device=DEVICE, async_ops=True) as batch:
        dist.all_gather_into_tensor(gathered[0], data(rank, 2))
        dist.all_gather_into_tensor(gathered[1], data(rank, 1, 3))
    batch.wait()
    same(gathered, [torch.cat([data(each, *shape) for each in ranks]) for shape in ((2,), (1, 3))])
    with dist._coalescing_manager():
        dist.reduce_scatter_tensor(scattered[0], data(rank, size * 2))
        dist.reduce_scatter_tensor(scattered[1], data(rank, size, 3))
    same(scattered, [total(size * 2).chunk(size)[rank], total(size, 3).chunk(size)[rank]])
    world = dist.group.WORLD
    results = [
        functional.all_reduce(data(rank, 4), "sum", world),
        functional.all_gather_tensor(data(rank, 2), 0, world),
        functional.reduce_scatter_tensor(data(rank, size * 2), "sum", 0, world),
    ]
    same([result + 0 for result in results], [total(4), gathered[0], scattered[0]])


@check
def objects():
    everyones = [{"rank": each, "text": "x" * each} for each in ranks]
    gathered, own, shared = [None] * size, [None], [everyones[rank]]
    dist.all_gather_object(gathered, everyones[rank])
    dist.scatter_object_list(own, everyones if rank == 0 else None)
    dist.broadcast_object_list(shared, 2)
    assert (gathered, own, shared) == (everyones, [everyones[rank]], [everyones[2]])
    gathered = [None] * size if rank == 0 else None
    dist.gather_object(everyones[rank], gathered)
    assert rank != 0 or gathered == everyones
    if rank == 0:
        dist.send_object_list(everyones, 2)
    elif rank == 2:
        received = [None] * size
        assert dist.recv_object_list(received, 0) == 0 and received == everyones


@check
def messages():
    for length in (3, 400_000):
        first, second = blank(length), strided(blank(length))
        operations = [
            dist.P2POp(dist.isend, strided(data(rank, length)), after, tag=1),
            dist.P2POp(dist.isend, -data(rank, length), after, tag=2),
            dist.P2POp(dist.irecv, second, before, tag=2),
            dist.P2POp(dist.irecv, first, before, tag=1),
        ]
        for work in dist.batch_isend_irecv(operations):
            work.wait()
        same([first, second], [data(before, length), -data(before, length)])
    if rank == 0:
        senders = {dist.recv(tensor, tag=9): tensor for tensor in [blank(2) for _ in ranks[1:]]}
        same(senders, {each: data(each, 2) for each in ranks[1:]})
    else:
        dist.send(data(rank, 2), 0, tag=9)
    for length in (3, 5):
        sending = dist.isend(data(rank, 4), after, tag=length)
        with fails("ERR_MISMATCH", f"rank {before} sent 16 bytes"):
            dist.recv(blank(length), before, tag=length)
        sending.wait()


@check
def futures_and_dropped_handles():
    if rank == 0:
        works = [dist.all_reduce(data(rank, 9 + n), async_op=True) for n in range(4)]
        futures = [work.get_future().then(lambda done: done.value()[0] * 2) for work in works]
        assert not works[0].is_completed() and not futures[0].done()
        with fails("ERR_TIMEOUT"):
            works[0].wait(timedelta(milliseconds=20))
        for peer in ranks[1:]:
            dist.send(blank(1), peer)
        same(torch.futures.wait_all(futures), [2 * total(9 + n) for n in range(4)])
        assert works[0].is_completed() and works[0].wait()
    else:
        dist.recv(blank(1), 0)
        for n in range(4):
            dist.all_reduce(data(rank, 9 + n), async_op=True)
    dist.barrier()


@check
def groups():
    pair = dist.new_group([0, 2])
    if rank != 1:
        tensor = data(rank, 5)
        dist.all_reduce(tensor, group=pair)
        same(tensor, data(0, 5) + data(2, 5))
        dist.destroy_process_group(pair)
        with fails("ERR_CLOSED"):
            pair.barrier()
    if rank != 0:
        local = dist.new_group([1, 2], use_local_synchronization=True)
        tensor = data(rank, 5)
        dist.broadcast(tensor, 2, local)
        same(tensor, data(2, 5))
    mesh = dist.init_device_mesh(DEVICE.type, (size, 1), mesh_dim_names=("all", "alone"))
    for name, expected in (("all", total(3)), ("alone", data(rank, 3))):
        tensor = data(rank, 3)
        dist.all_reduce(tensor, group=mesh.get_group(name))
        same(tensor, expected)


@check
def refusals_and_mismatches():
    with fails("ERR_ARGUMENT", "BAND with torch.float32"):
        dist.all_reduce(blank(3), ReduceOp.BAND)
    with fails("ERR_ARGUMENT", "sparse"):
        dist.broadcast(blank(3).to_sparse(), 0)
    with fails("ERR_ARGUMENT", "tag"):
        dist.recv(blank(3), before, tag=-1)
    # Rank 1's next call must not take the place of the one that was refused.
    group = dist.new_group()
    if rank == 1:
        with fails("ERR_ARGUMENT", "must have 6 elements, not 5"):
            dist.all_gather_into_tensor(blank(5), data(rank, 2), group)
    with fails("ERR_MISMATCH"):
        dist.all_gather_into_tensor(blank(6), data(rank, 2), group)
    work = dist.all_reduce(blank(4 + rank), group=dist.new_group(), async_op=True)
    try:
        work.get_future().wait()
        raise AssertionError("the future hid a mismatch")
    except RuntimeError as error:
        assert "ERR_MISMATCH" in str(error)
    with fails("ERR_MISMATCH"):
        work.wait()
    assert not work.is_success()


@check
def timeouts():
    hasty, monitored = dist.new_group(timeout=timedelta(seconds=0.5)), dist.new_group()
    if rank == 0:
        with fails("ERR_TIMEOUT", r"missing.*ranks 1\b.*2"):
            dist.all_reduce(blank(1), group=hasty)
        with fails("ERR_TIMEOUT", r"missing.*ranks 1\b.*2"):
            dist.monitored_barrier(monitored, timedelta(seconds=0.3))
    dist.monitored_barrier()


@check
def waiting_frees_the_gil_and_hears_ctrl_c():
    group = dist.new_group()
    dist.all_reduce(blank(1), group=group)
    if rank == 0:
        threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            dist.all_reduce(blank(1), group=group)
            raise AssertionError("the call ended without its peers")
        except KeyboardInterrupt:
            dist.destroy_process_group(group)
    dist.barrier()


@check
def forked_workers():
    def refuse_calls(_):
        with fails("ERR_CLOSED"):
            dist.barrier()

    loader = torch.utils.data.DataLoader(
        range(4), num_workers=1, multiprocessing_context="fork", worker_init_fn=refuse_calls
    )
    for batch in loader:
        tensor = batch + rank
        dist.all_reduce(tensor)
        same(tensor, size * batch + sum(ranks))


@check
def gloo_beside_ours():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        clear = [dist.new_group(backend="gloo") for _ in range(2)]
    assert ["in clear" in str(each.message) for each in caught] == [True], caught
    tensor = data(rank, 3).cpu()
    dist.all_reduce(tensor, group=clear[1])
    same(tensor, total(3))


@check
def store():
    store = dist.distributed_c10d._get_default_store()
    store.set(f"from {rank}", bytes([0, 255, rank]))
    assert store.get(f"from {after}") == bytes([0, 255, after])
    seen = [None] * size
    dist.all_gather_object(seen, (store.add("count", 1), store.compare_set("first", "", str(rank))))
    assert sorted(count for count, _ in seen) == [1, 2, 3] and len({first for _, first in seen}) == 1
    assert store.delete_key(f"from {rank}") and not store.check([f"from {rank}"])


@check
def second_world():
    dist.irecv(blank(1), before)
    dist.destroy_process_group()
    dist.init_process_group("sealring")
    tensor = data(rank, 3)
    dist.all_reduce(tensor)
    same(tensor, total(3))


run_checks()
# A call that is still pending at exit must be completed from memory that is still there.
last = data(rank, 3_000_000)
if rank == 0:
    dist.all_reduce(last, async_op=True).get_future()
else:
    time.sleep(0.3)
    dist.all_reduce(last)
    same(last, total(3_000_000))
