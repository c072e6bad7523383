"""The calls of one group that have not ended yet."""

import atexit
import ctypes

from .. import _native as native
from .._communicator import Communicator
from ._futures import Futures
from ._work import Request

_open: set["Pending"] = set()


class Pending:
    """It keeps each call, and so its memory, even if the caller drops the handle."""

    def __init__(self, communicator: Communicator) -> None:
        self._communicator = communicator
        # A set that keeps its order.
        self._requests: dict[Request, None] = {}
        self._sweep_at = 1
        self.futures = Futures(communicator)
        _open.add(self)

    def add(self, request: Request) -> None:
        # Frees the calls that nobody waits for. Doubling the threshold keeps a long queue from taking quadratic time.
        if len(self._requests) >= self._sweep_at:
            for earlier in list(self._requests):
                earlier.has_ended()
            self._sweep_at = 2 * len(self._requests) + 1
        self._requests[request] = None

    def remove(self, request: Request) -> None:
        self._requests.pop(request, None)
        if not self._requests:
            self._sweep_at = 1

    def finish(self, gives_up: bool) -> None:
        """Returns when every call has ended and every future is resolved."""
        for request in list(self._requests):
            request.cancel()
        unfinished = [request for request in list(self._requests) if not request.has_ended()]
        if unfinished and (gives_up or any(request.is_abandoned for request in unfinished)):
            rank = self._communicator.rank
            self._communicator.fail(native.ERR_PEER_LOST, f"rank {rank} gave up its calls and destroyed the group")
        for request in unfinished:
            request.work_for(float("inf"))
        self.futures.drain()
        _open.discard(self)


@atexit.register
def _outlive_python() -> None:
    """The core finishes pending calls as the process exits, which is after Python has freed its objects."""
    for pending in list(_open):
        pending.futures.stop()
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(list(pending._requests)))
