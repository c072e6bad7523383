"""The handles that `torch.distributed` gets for calls."""

import math
import threading
import time
from collections.abc import Sequence
from ctypes import c_void_p
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import torch.distributed as dist
from torch.futures import Future

from .. import _native as native
from .._errors import SealringError
from .._native import library
from ._buffer import Buffer
from ._old_pytorch import keep_until_used, note_used

if TYPE_CHECKING:
    from ._pending import Pending


def resolved(results: list[Any]) -> Future[list[Any]]:
    future: Future[list[Any]] = Future()
    future.set_result(results)
    return future


class Work(dist.Work):
    """A call that has ended well, and the base of those that have not yet.

    PyTorch's own way to make one from a future would hide failures: its `wait` returns True all the same.
    """

    def __init__(self, results: list[Any]) -> None:
        super().__init__()
        self._results = results
        keep_until_used(self)

    def wait(self, timeout: timedelta | None = None) -> bool:
        note_used(self)
        return True

    def is_completed(self) -> bool:
        return True

    def exception(self) -> Exception | None:
        return None

    def is_success(self) -> bool:
        return self.exception() is None

    def synchronize(self) -> None:
        self.wait()

    def result(self) -> list[Any]:
        self.wait()
        return self._results

    def get_future(self) -> Future[list[Any]]:
        note_used(self)
        return resolved(self._results)


class Batch(Work):
    """Several calls as one."""

    def __init__(self, works: Sequence[Work]) -> None:
        super().__init__([result for work in works for result in work._results])
        self._works = works

    def wait(self, timeout: timedelta | None = None) -> bool:
        return all([work.wait(timeout) for work in self._works]) and super().wait()

    def is_completed(self) -> bool:
        return all(work.is_completed() for work in self._works)

    def exception(self) -> Exception | None:
        return next(filter(None, [work.exception() for work in self._works]), None)

    def get_future(self) -> Future[list[Any]]:
        return resolved(self.result())


class Request(Work):
    """A call that the core has begun. It keeps the call's memory in place until the call has ended."""

    def __init__(self, pending: "Pending", handle: c_void_p, input: Buffer, output: Buffer, results: list[Any]) -> None:
        self._handle = handle
        self._library = library()
        super().__init__(results)
        self._pending = pending
        self._buffers: tuple[Buffer, Buffer] | None = (input, output)
        self._settling = threading.Lock()
        self._error: Exception | None = None
        self._future: Future[list[Any]] | None = None
        # Whether the last wait for it was interrupted or timed out.
        self.is_abandoned = False
        pending.add(self)

    def __del__(self) -> None:
        self._library.sealring_release(self._handle)

    def wait(self, timeout: timedelta | None = None) -> bool:
        note_used(self)
        # PyTorch's time-out of zero means none.
        seconds = timeout.total_seconds() if timeout else math.inf
        if not self.work_for(seconds):
            raise SealringError("ERR_TIMEOUT", f"the call has not ended after the {seconds:g} s given to wait()")
        if self._error:
            raise self._error
        return True

    def work_for(self, seconds: float) -> bool:
        """Works on the call on this thread, without the GIL. True if it has ended."""
        deadline = time.monotonic() + seconds
        self.is_abandoned = True
        while not self._settle(self._library.sealring_wait(self._handle, min(seconds, native.SIGNAL_CHECK_SECONDS))):
            seconds = deadline - time.monotonic()
            if seconds <= 0:
                return False
        return True

    def hand_over(self) -> None:
        """Wakes the progress thread, as the core expects the caller of a short call to wait for it at once."""
        self._library.sealring_wait(self._handle, 1e-9)

    def has_ended(self) -> bool:
        return self._settle(self._library.sealring_outcome(self._handle))

    def is_completed(self) -> bool:
        return self._settle(self._library.sealring_wait(self._handle, 0))

    def exception(self) -> Exception | None:
        self.has_ended()
        return self._error

    def cancel(self) -> None:
        """Withdraws a receive that has matched no message. Any other call goes on."""
        self._library.sealring_cancel(self._handle)

    def get_future(self) -> Future[list[Any]]:
        note_used(self)
        if self._future is None:
            self._future = self._pending.futures.make(self)
        return self._future

    def _settle(self, status: int) -> bool:
        if status == native.PENDING:
            return False
        error = native.error_of(status) if status < 0 else None
        with self._settling:
            if self._buffers:
                try:
                    self._conclude(error, self._buffers[1])
                except Exception as failure:
                    self._error = failure
                self._buffers = None
                self._pending.remove(self)
        return True

    def _conclude(self, error: SealringError | None, output: Buffer) -> None:
        if error:
            raise error
        output.write_back()


class Receive(Request):
    _source = native.ANY

    def _source_rank(self) -> int:
        return self._source

    source_rank = _source_rank

    def _conclude(self, error: SealringError | None, output: Buffer) -> None:
        envelope = native.Envelope()
        self._library.sealring_envelope_of(self._handle, envelope)
        self._source = envelope.source
        if envelope.cancelled:
            raise SealringError("ERR_CLOSED", "the process group was destroyed before a message came")
        # The core gives ERR_INPUT for a message that is too long, and accepts one that is too short.
        if (error is None or error.code == "ERR_INPUT") and envelope.bytes != output.bytes:
            sizes = f"sent {envelope.bytes} bytes, but the tensor that receives them has {output.bytes}"
            raise SealringError("ERR_MISMATCH", f"rank {envelope.source} {sizes}")
        super()._conclude(error, output)
