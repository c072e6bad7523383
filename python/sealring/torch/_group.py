"""The process group: every operation of `torch.distributed`, on one communicator of the core."""

# PyTorch calls these methods by position. Its stubs name their parameters differently in each release.
# pyright: reportIncompatibleMethodOverride=false, reportAssignmentType=false

import sys
import threading
from collections.abc import Callable, Sequence
from ctypes import c_void_p
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from .. import _native as native
from .._communicator import Communicator
from .._errors import SealringError, bad_argument
from .._native import check, library
from . import _calls as calls
from ._buffer import NOTHING, Buffer, is_sealable_in_place
from ._calls import Call, Tensors, only
from ._pending import Pending
from ._sparse import sum_sparse
from ._work import Batch, Receive, Request, Work

NAME = "sealring"
_SUM = dist.ReduceOp.SUM
_PREMUL_SUM = hash(dist.ReduceOp.RedOpType.PREMUL_SUM)  # pyright: ignore[reportAttributeAccessIssue]
_LARGEST_TAG = 2**31 - 1
# The seconds that it takes to ask the other ranks which of them are missing.
_LEAST_TIMEOUT = 0.2

_W = TypeVar("_W", bound=Work)


def _op(opts: Any) -> Any:
    """Direct callers of a group's methods may give a bare op, or nothing."""
    return getattr(opts, "reduceOp", _SUM if opts is None else opts)


def _root(opts: Any) -> int:
    return getattr(opts, "rootRank", opts or 0)


def _listed(tensors: Tensor | Tensors) -> Tensors:
    return [tensors] if isinstance(tensors, Tensor) else tensors


class SealringGroup(dist.ProcessGroup):
    """What `init_process_group("sealring")` and `new_group` make."""

    def __init__(self, communicator: Communicator, store: dist.Store, on_shutdown: Callable[[], None] | None) -> None:
        super().__init__(communicator.rank, communicator.size)  # pyright: ignore[reportCallIssue]
        self.communicator = communicator
        self._rank, self._size = communicator.rank, communicator.size
        self._library = library()
        self._store = store
        self._on_shutdown = on_shutdown
        self._name = self._description = ""
        self._pending = Pending(communicator)
        self._futures = self._pending.futures
        # The core takes a communicator's collectives from one thread at a time.
        self._turn = threading.RLock()
        self._batch: list[Work] | None = None
        self._ended = Work([])
        self._unfinished = c_void_p()
        # The arguments of blocking allreduces, by dtype and op.
        self._repeated: dict[tuple[torch.dtype, int], tuple[native.Collective, int]] = {}

    # Collectives

    def allreduce(self, tensors: Tensor | Tensors, opts: Any = None) -> Work:
        tensors = _listed(tensors)
        if len(tensors) == 1:
            tensor = tensors[0]
            if not getattr(opts, "asyncOp", True) and is_sealable_in_place(tensor):
                return self._allreduce_in_place(tensor, opts)
            if tensor.is_sparse and _op(opts) == _SUM:
                sum_sparse(tensor, self._size, lambda parts, own: self.allgather([parts], [own]).wait())
                return Work([tensor])
        return self.start(opts, lambda: calls.allreduce([only(tensors)], _op(opts)))

    def allreduce_coalesced(self, tensors: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.allreduce(tensors, _op(opts)))

    def broadcast(self, tensors: Tensor | Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.broadcast(_listed(tensors), _root(opts), self._rank))

    def reduce(self, tensors: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.reduce(tensors, _op(opts), _root(opts), self._rank))

    def allgather(self, outputs: Any, inputs: Tensor | Tensors, opts: Any = None) -> Work:
        lists = [outputs] if isinstance(inputs, Tensor) else outputs
        return self.start(opts, lambda: calls.allgather(lists, _listed(inputs), self._rank, self._size))

    def allgather_coalesced(self, outputs: Sequence[Tensors], inputs: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.allgather_lists(outputs, inputs, self._rank, self._size))

    def all_gather_single(self, output: Tensor, input: Tensor, opts: Any = None) -> Work:
        return self.all_gather_single_coalesced([output], [input], opts)

    def all_gather_single_coalesced(self, outputs: Tensors, inputs: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.allgather_wholes(outputs, inputs, self._size))

    def reduce_scatter(self, outputs: Tensors, inputs: Sequence[Tensors], opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.reduce_scatter(outputs, inputs, _op(opts), self._rank, self._size))

    def reduce_scatter_single(self, output: Tensor, input: Tensor, opts: Any = None) -> Work:
        return self.reduce_scatter_single_coalesced([output], [input], opts)

    def reduce_scatter_single_coalesced(self, outputs: Tensors, inputs: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.reduce_scatter_wholes(outputs, inputs, _op(opts), self._size))

    def gather(self, outputs: Sequence[Tensors], inputs: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.gather(outputs, inputs, _root(opts), self._rank, self._size))

    def scatter(self, outputs: Tensors, inputs: Sequence[Tensors], opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.scatter(outputs, inputs, _root(opts), self._rank, self._size))

    def alltoall(self, outputs: Tensors, inputs: Tensors, opts: Any = None) -> Work:
        return self.start(opts, lambda: calls.alltoall(outputs, inputs, self._size))

    def all_to_all_single(
        self, output: Tensor, input: Tensor, output_rows: Sequence[int], input_rows: Sequence[int], opts: Any = None
    ) -> Work:
        return self.start(opts, lambda: calls.alltoall_rows(output, input, output_rows, input_rows, self._size))

    def barrier(self, opts: Any = None) -> Work:
        # PyTorch's time-out is negative unless the caller gave one.
        if opts is not None and opts.timeout > timedelta(0) and not getattr(opts, "asyncOp", False):
            self.monitored_barrier(opts.timeout)
            return self._ended
        return self.start(opts, calls.barrier)

    def monitored_barrier(self, timeout: timedelta | None = None, wait_all_ranks: bool = False) -> None:
        """A barrier with a time-out of its own. Its error always names all the ranks that are missing."""
        with self._turn:
            usual = self.communicator.timeout
            self.communicator.set_timeout(usual if timeout is None else max(timeout.total_seconds(), _LEAST_TIMEOUT))
            try:
                self.start(None, calls.barrier).wait()
            finally:
                self.communicator.set_timeout(usual)

    # Their names before PyTorch 2.13.
    _allgather_base = all_gather_single
    allgather_into_tensor_coalesced = all_gather_single_coalesced
    _reduce_scatter_base = reduce_scatter_single
    reduce_scatter_tensor_coalesced = reduce_scatter_single_coalesced
    alltoall_base = all_to_all_single

    def start(self, opts: Any, describe: Callable[[], Call]) -> Work:
        """Makes the call that `describe` gives. If its caller would wait at once, it has ended when this returns."""
        if self._futures.chain_head:
            self._futures.await_chain()
        # PyTorch 2.6 does not say so for most calls.
        is_async = getattr(opts, "asyncOp", None)
        with self._turn:
            call = self._describe_in_place(describe)
            if is_async is False:
                if self._run(call.arguments):
                    call.output.write_back()
                    return self._ended
                return self._take_unfinished(call.input, call.output, call.results)
            handle = c_void_p()
            check(self._library.sealring_begin(self.communicator.handle, call.arguments, handle))
            request = Request(self._pending, handle, call.input, call.output, call.results)
        if is_async:
            request.hand_over()
        return self._batched(request)

    def _describe_in_place(self, describe: Callable[[], Call]) -> Call:
        """A call with bad arguments keeps its place, or the peers would pair theirs with this rank's next one."""
        try:
            return describe()
        except Exception:
            handle, refusal = c_void_p(), native.Collective(native.REFUSAL)
            if self._library.sealring_begin(self.communicator.handle, refusal, handle) == native.OK:
                Request(self._pending, handle, NOTHING, NOTHING, []).hand_over()
            raise

    def _allreduce_in_place(self, tensor: Tensor, opts: Any) -> Work:
        """The commonest blocking call. After the first of its dtype and op, only the address and length are new."""
        op = opts.reduceOp
        key = (tensor.dtype, hash(op))
        with self._turn:
            known = self._repeated.get(key)
            if known and not self._futures.chain_head:
                arguments, element_bytes = known
                size = arguments.input_bytes = arguments.output_bytes = tensor.nbytes
                arguments.input = arguments.output = tensor.data_ptr()
                arguments.count = size // element_bytes
                if self._run(arguments):
                    return self._ended
                buffer = Buffer([tensor], is_read=True)
                return self._take_unfinished(buffer, buffer, [tensor])

        def describe() -> Call:
            call = calls.allreduce([tensor], op)
            if key[1] != _PREMUL_SUM and call.arguments.count:
                self._repeated[key] = (call.arguments, tensor.nbytes // call.arguments.count)
            return call

        return self.start(opts, describe)

    def _run(self, arguments: native.Collective) -> bool:
        """False if the call takes so long that Python must look for signals. It then goes on as `_unfinished`."""
        status = self._library.sealring_call_within(
            self.communicator.handle, arguments, native.SIGNAL_CHECK_SECONDS, self._unfinished
        )
        return status == native.OK or check(status) != native.PENDING

    def _take_unfinished(self, input: Buffer, output: Buffer, results: list[Any]) -> Work:
        handle, self._unfinished = self._unfinished, c_void_p()
        return self._batched(Request(self._pending, handle, input, output, results))

    # Messages

    def send(self, tensors: Tensors, destination: int, tag: int = 0) -> Work:
        self._check_envelope(destination, tag)
        buffer, handle = Buffer([only(tensors)], is_read=True), c_void_p()
        send = self._library.sealring_send
        check(send(self.communicator.handle, buffer.address, buffer.bytes, destination, tag, False, handle))
        return self._batched(Request(self._pending, handle, buffer, NOTHING, list(tensors)))

    def recv(self, tensors: Tensors, source: int, tag: int = 0) -> Work:
        self._check_envelope(source, tag)
        return self._receive(tensors, source, tag)

    def recv_anysource(self, tensors: Tensors, tag: int = 0) -> Work:
        self._check_envelope(self._rank, tag)
        return self._receive(tensors, native.ANY, tag)

    def _receive(self, tensors: Tensors, source: int, tag: int) -> Work:
        buffer, handle = Buffer([only(tensors)], is_read=False), c_void_p()
        receive = self._library.sealring_receive
        check(receive(self.communicator.handle, buffer.address, buffer.bytes, source, tag, None, handle))
        return self._batched(Receive(self._pending, handle, NOTHING, buffer, list(tensors)))

    def _check_envelope(self, peer: int, tag: int) -> None:
        """ctypes would cut a number that is too large, and the core takes -1 to mean any."""
        if not 0 <= peer < self._size:
            raise bad_argument(f"the peer must be a rank from 0 to {self._size - 1}, not {peer}")
        if not 0 <= tag <= _LARGEST_TAG:
            raise bad_argument(f"the tag must be from 0 to {_LARGEST_TAG}, not {tag}")

    # Batches, which PyTorch wants one handle for

    def _start_coalescing(self, device: torch.device) -> None:
        self._batch = []

    def _end_coalescing(self, device: torch.device) -> Work:
        works, self._batch = self._batch or [], None
        return Batch(works)

    def _batched(self, work: _W) -> _W:
        if self._batch is not None:
            self._batch.append(work)
        return work

    # The group itself

    def set_timeout(self, timeout: timedelta) -> None:
        self.communicator.set_timeout(timeout.total_seconds())

    def shutdown(self) -> None:
        # From a `finally` or an `except`, waiting for the other ranks would hold back the error that ends this one.
        self._leave(is_orderly=not isinstance(sys.exc_info()[1], Exception | KeyboardInterrupt))

    def abort(self) -> None:
        if not self.communicator.is_closed:
            self.communicator.fail(native.ERR_PEER_LOST, f"rank {self._rank} aborted the process group")
        self._leave(is_orderly=False)

    def _leave(self, is_orderly: bool) -> None:
        if self.communicator.is_closed:
            return
        self._pending.finish(gives_up=not is_orderly)
        if self._on_shutdown:
            self._on_shutdown()
        with self._turn:
            closed = self.communicator.close()
        if is_orderly:
            closed.result()

    def getBackendName(self) -> str:
        return NAME

    def getGroupName(self) -> str:
        return self._name

    def setGroupName(self, name: str) -> None:
        self._name = name

    def getGroupDesc(self) -> str:
        return self._description

    def setGroupDesc(self, description: str) -> None:
        self._description = description

    def get_group_store(self) -> dist.Store:
        return self._store

    # PyTorch asks these of the C++ backends that a group would hold. This group is its own backend.
    supports_splitting = supports_coalescing = False

    def _get_backend(self, device: torch.device) -> Any:
        return self

    @property
    def _device_types(self) -> list[torch.device]:
        return [torch.device("cpu"), *([torch.device("cuda")] if torch.cuda.is_available() else [])]


def sealring_group(group: dist.ProcessGroup | None) -> SealringGroup:
    """The group that a function was given, or the default one."""
    group = group or dist.group.WORLD
    if not isinstance(group, SealringGroup):
        raise SealringError("ERR_CONFIG", f'this needs a process group of the "{NAME}" backend, not {group}')
    return group


def info(group: dist.ProcessGroup | None = None) -> dict[str, Any]:
    """The group's job, hosts, cipher and rails."""
    return sealring_group(group).communicator.describe("info")


def stats(group: dist.ProcessGroup | None = None) -> dict[str, Any]:
    """This rank's counters, such as its bytes sealed, its time in calls, and its traffic with each peer."""
    return sealring_group(group).communicator.describe("stats")


def diagnose(group: dist.ProcessGroup | None = None) -> dict[str, Any]:
    """The verdict of `sealring status`: which rank or link holds the job back. Other ranks need not call it."""
    return sealring_group(group).communicator.describe("verdict")
