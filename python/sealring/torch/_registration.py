"""Ties the backend into `torch.distributed`: how ranks meet, and how groups are made."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any
from urllib.parse import parse_qsl, urlparse

import torch
import torch.distributed as dist
from torch.distributed import distributed_c10d
from torch.distributed.constants import default_pg_timeout
from torch.distributed.rendezvous import _rendezvous_handlers

from .._communicator import Carrier, Communicator
from .._errors import SealringError
from ._group import NAME, SealringGroup
from ._old_pytorch import shut_down_on_destroy
from ._sealed_store import SealedStore
from ._store_carrier import StoreRounds

Meeting = Iterator[tuple[dist.Store, int, int]]
_IN_CLEAR = ("gloo", "nccl", "mpi", "ucc", "xccl")

# PyTorch's C++ does not keep the Python half of a store alive.
_stores: list[SealedStore] = []
# The world that `env://` has just joined, until the default group takes it.
_joined: list[tuple[Communicator, SealedStore]] = []


def _seconds(timeout: timedelta) -> float | None:
    """None leaves the choice to SEALRING_TIMEOUT, which only PyTorch's default gives way to."""
    return None if timeout == default_pg_timeout and os.environ.get("SEALRING_TIMEOUT") else timeout.total_seconds()


def _join(timeout: timedelta, carrier: Carrier | None = None) -> Communicator:
    options: dict[str, object] = {"timeout": _seconds(timeout)} if _seconds(timeout) else {}
    if timeout != default_pg_timeout and not os.environ.get("SEALRING_START_TIMEOUT"):
        # A time-out that suits calls may be less than the ranks need to load PyTorch.
        options["startTimeout"] = max(timeout.total_seconds(), 30)
    if carrier and carrier.size > 1:
        # Even the claim that all ranks share a host, which would need no key, comes through the store.
        options["needsKey"] = True
    return Communicator.join(options, carrier)


def _is_launched_by_us() -> bool:
    is_ours = os.environ.get("SEALRING_LAUNCH") or os.environ.get("SEALRING_RENDEZVOUS")
    return bool(is_ours) and not os.environ.get("TORCHELASTIC_RUN_ID")


def _meet(original: Callable[..., Meeting], url: str, timeout: timedelta = default_pg_timeout, **rest: Any) -> Meeting:
    """`env://`. PyTorch's own starts a store that listens on every interface, so it serves only those who set it up."""
    if os.environ.get("MASTER_ADDR") and not _is_launched_by_us():
        return original(url, timeout=timeout, **rest)
    world = _join(timeout)
    given = dict(parse_qsl(urlparse(url).query))
    for name, actual in (("rank", world.rank), ("world_size", world.size)):
        wanted = given.get(name) or os.environ.get(name.upper())
        if wanted and int(wanted) not in (actual, -1):
            found = f"this process is rank {world.rank} of {world.size}"
            advice = "start it with `sealring run`, torchrun, srun or mpirun, or set MASTER_ADDR and MASTER_PORT"
            raise SealringError("ERR_CONFIG", f"{name} is given as {wanted}, but {found}; {advice}")
    _stores.append(SealedStore(world, timeout))
    _joined[:] = [(world, _stores[-1])]
    return iter([(_stores[-1], world.rank, world.size)])


def _make_group(request: Any, _options: object) -> SealringGroup:
    """PyTorch calls this on the members alone."""
    default = dist.group.WORLD
    if default is None and _joined:
        world, store = _joined.pop()
        return SealringGroup(world, request.store, store.close)
    if isinstance(default, SealringGroup):
        communicator = default.communicator.group(request.global_ranks_in_group, "group")
        if seconds := _seconds(request.timeout):
            communicator.set_timeout(seconds)
        return SealringGroup(communicator, request.store, None)
    rank, size = request.group_rank, request.group_size
    carrier = Carrier(rank, size, StoreRounds(request.store, rank, size))
    return SealringGroup(_join(request.timeout, carrier), request.store, None)


def _warning_of_clear_groups(make: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps the function through which PyTorch makes every group."""
    has_warned = False

    @functools.wraps(make)
    def make_and_warn(*arguments: Any, **named: Any) -> Any:
        nonlocal has_warned
        made = make(*arguments, **named)
        configs = ",".join(distributed_c10d._world.pg_backend_config.values())
        in_clear = [name for name in _IN_CLEAR if f":{name}" in configs]
        if in_clear and (f":{NAME}" in configs or _joined) and not has_warned:
            has_warned = True
            advice = f'use backend="{NAME}" for every group'
            warnings.warn(
                f"a {in_clear[0]} group sends its data in clear, unsealed by Sealring; {advice}", stacklevel=2
            )
        # A default group of another backend has used the world only for its store.
        _joined.clear()
        return made

    return make_and_warn


def _monitored_barrier_of_ours_too(original: Callable[..., None]) -> Callable[..., None]:
    """PyTorch's function refuses every backend but Gloo, by its name."""

    @functools.wraps(original)
    def monitored_barrier(group: Any = None, timeout: Any = None, wait_all_ranks: bool = False) -> None:
        chosen = group or dist.group.WORLD
        if not isinstance(chosen, SealringGroup):
            return original(group, timeout, wait_all_ranks)
        chosen.monitored_barrier(timedelta(seconds=timeout) if isinstance(timeout, float) else timeout)

    return monitored_barrier


def _share_cores() -> None:
    """PyTorch gives each process all the cores, and ranks that spin against each other slow down many times over."""
    sharers = os.environ.get("SEALRING_MACHINE_RANKS") or os.environ.get("LOCAL_WORLD_SIZE")
    if sharers and _is_launched_by_us() and not os.environ.get("OMP_NUM_THREADS"):
        share = max(1, int(len(os.sched_getaffinity(0)) / float(sharers)))
        torch.set_num_threads(min(share, torch.get_num_threads()))


def register() -> None:
    dist.Backend.register_backend(NAME, _make_group, extended_api=True, devices=["cpu", "cuda"])
    # PyTorch has no public way to do these.
    _rendezvous_handlers["env"] = functools.partial(_meet, _rendezvous_handlers["env"])
    distributed_c10d._new_process_group_helper = _warning_of_clear_groups(distributed_c10d._new_process_group_helper)
    dist.monitored_barrier = distributed_c10d.monitored_barrier = _monitored_barrier_of_ours_too(dist.monitored_barrier)
    shut_down_on_destroy(SealringGroup)
    _share_cores()
