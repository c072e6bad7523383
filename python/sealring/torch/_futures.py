"""Resolves the futures of one group's calls, on a thread of their own and in the order of the calls."""

import math
import sys
import threading
from ctypes import c_uint64
from typing import Any

import torch
from torch.futures import Future

from .. import _native as native
from .._communicator import Communicator
from .._native import library
from ._work import Request

# The modules from which a backward pass asks for futures whose callbacks make no further calls. The first two stand
# for DDP's own C++.
_NEVER_CHAIN = {
    None,
    "torch.autograd.graph",
    "torch.distributed.algorithms.ddp_comm_hooks.default_hooks",
    "sealring.torch._int8",
}
_NO_BACKWARD_PASS = -1


class _ThreadRole(threading.local):
    resolves_futures = False


_this_thread = _ThreadRole()


def _resolve(future: Future[list[Any]], request: Request) -> None:
    if error := request.exception():
        future.set_exception(error)  # pyright: ignore[reportArgumentType]
    else:
        future.set_result(request.result())


def _module_that_asked() -> str | None:
    """Of whoever called `get_future`."""
    frame = sys._getframe(3).f_back
    return frame.f_globals.get("__name__") if frame else None


class Futures:
    def __init__(self, communicator: Communicator) -> None:
        self._communicator = communicator
        self._changed = threading.Condition()
        # A future stays here until its callbacks have returned.
        self._unresolved: dict[Request, Future[list[Any]]] = {}
        self._thread: threading.Thread | None = None
        self._is_stopped = False
        self._backward_pass = _NO_BACKWARD_PASS
        # The latest call whose callbacks may make further calls.
        self.chain_head: Request | None = None

    def make(self, request: Request) -> Future[list[Any]]:
        future: Future[list[Any]] = Future()
        # `set_exception` stores the error as a value, which crashes DDP. A callback that raises fails its future truly.
        handed_out = future.then(lambda done: done.wait())
        if _this_thread.resolves_futures:
            # A callback may wait for this future, and then no thread would be left to resolve it.
            request.work_for(math.inf)
        request.hand_over()
        self._note_backward_pass(request)
        with self._changed:
            is_due = request.has_ended() and (_this_thread.resolves_futures or not self._unresolved)
            if not is_due:
                self._unresolved[request] = future
                self._changed.notify_all()
                if self._thread is None:
                    self._thread = threading.Thread(target=self._serve, name="sealring-futures", daemon=True)
                    self._thread.start()
        if is_due:
            _resolve(future, request)
        return handed_out

    def _note_backward_pass(self, request: Request) -> None:
        backward_pass = torch._C._current_graph_task_id()
        if backward_pass == _NO_BACKWARD_PASS or _this_thread.resolves_futures:
            return
        if _module_that_asked() not in _NEVER_CHAIN:
            self.chain_head = request
        elif backward_pass != self._backward_pass:
            # DDP waits in C++, where Ctrl-C is not heard and errors lose their class. It waits for the first bucket
            # first, which is also where it meets a rank that is late or lost. So Python waits for that one before it.
            self._backward_pass = backward_pass
            torch.autograd.Variable._execution_engine.queue_callback(request.synchronize)

    def await_chain(self) -> None:
        """Holds a new call back until the callbacks of `chain_head` have made theirs.

        Hooks such as PowerSGD call from callbacks while the backward pass goes on to the next bucket. Left to timing,
        the ranks would make those calls in different orders.
        """
        if _this_thread.resolves_futures:
            return
        with self._changed:
            self._changed.wait_for(lambda: self.chain_head not in self._unresolved)
            self.chain_head = None

    def drain(self) -> None:
        """Ends the thread once all futures are resolved."""
        if not _this_thread.resolves_futures:
            with self._changed:
                self._changed.wait_for(lambda: not self._unresolved or self._is_stopped)
        self.stop()

    def stop(self) -> None:
        """A thread that is inside PyTorch when the interpreter ends would abort the process."""
        self._is_stopped = True
        # In a forked child the thread is gone, and may have left the lock taken.
        if self._thread and self._thread.is_alive() and self._thread is not threading.current_thread():
            with self._changed:
                self._changed.notify_all()
            # A callback may be waiting for a rank that never comes.
            self._thread.join(timeout=2)

    def _serve(self) -> None:
        _this_thread.resolves_futures = True
        seen = c_uint64()
        while self._resolve_ended():
            if self._unresolved:
                library().sealring_await_any(self._communicator.handle, seen, native.SIGNAL_CHECK_SECONDS)

    def _resolve_ended(self) -> bool:
        """Sleeps until there are futures, and resolves those that are due. False once stopped."""
        with self._changed:
            self._changed.wait_for(lambda: self._unresolved or self._is_stopped)
            unresolved = list(self._unresolved.items())
        # Newest first, so that a call which is seen to have ended is never ahead of an earlier one.
        ended = [(request, future) for request, future in reversed(unresolved) if request.has_ended()]
        for request, future in reversed(ended):
            _resolve(future, request)
            with self._changed:
                del self._unresolved[request]
                self._changed.notify_all()
        return not self._is_stopped
