"""Makes and closes the core's communicators."""

import ctypes
import json
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from ctypes import c_char_p, c_int32, c_void_p
from dataclasses import dataclass
from typing import Any

from . import _native as native
from ._errors import SealringError
from ._installation import HELPER, find_node
from ._native import check, library


def in_background(function: Callable[[], object]) -> Future[object]:
    """Runs a native call that has no time limit. Ctrl-C can end a wait for the result, unlike the call itself."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="sealring-setup", daemon=True).start()
    return outcome


@dataclass(frozen=True)
class Carrier:
    """Carries the handshake between ranks that can reach each other already. Only the key makes it trusted."""

    rank: int
    size: int
    # Gives `mine` to all ranks and returns theirs, within some seconds or until the event is set.
    exchange: Callable[[bytes, float, threading.Event], Sequence[bytes]]


class Communicator:
    def __init__(self, handle: c_void_p) -> None:
        self._handle: c_void_p | None = handle
        self.rank: int = library().sealring_rank(handle)
        self.size: int = library().sealring_size(handle)
        # In seconds; 0 stands for the world's.
        self.timeout = 0.0
        self.spans_hosts = any(library().sealring_host_of(handle, rank) for rank in range(self.size))

    @classmethod
    def join(cls, options: dict[str, object], carrier: Carrier | None = None) -> "Communicator":
        """Starts a world. Without a carrier, the launcher's variables say which job this is."""
        given_up = threading.Event()
        carrier_errors: list[Exception] = []
        settings = native.Options(os.fsencode(HELPER), os.fsencode(find_node()), json.dumps(options).encode())
        settings.is_interrupted = native.IsInterrupted(lambda _: given_up.is_set())
        if carrier:

            def exchange(_: object, mine: int, length: int, seconds: float, gathered: Any) -> int:
                try:
                    for part in carrier.exchange(ctypes.string_at(mine, length), seconds, given_up):
                        gathered[0](gathered, part, len(part))
                except Exception as error:
                    carrier_errors.append(error)
                    return native.ERR_PEER_LOST
                return native.OK

            settings.exchange, settings.rank, settings.size = native.Exchange(exchange), carrier.rank, carrier.size

        init, handle = library().sealring_init, c_void_p()
        try:
            in_background(lambda: check(init(settings, handle))).result()
        except SealringError as error:
            # The core knows only that a round failed, and the carrier knows why.
            if error.code == "ERR_PEER_LOST" and carrier_errors:
                raise carrier_errors[0] from None
            raise
        finally:
            given_up.set()
        return cls(handle)

    @property
    def handle(self) -> c_void_p:
        if self._handle is None:
            raise SealringError("ERR_CLOSED", "this process group has been destroyed")
        return self._handle

    @property
    def is_closed(self) -> bool:
        return self._handle is None

    def group(self, ranks: Sequence[int], name: str) -> "Communicator":
        """Only these ranks call it."""
        make, parent, child = library().sealring_group, self.handle, c_void_p()
        members = (c_int32 * len(ranks))(*ranks)
        in_background(lambda: check(make(parent, members, len(ranks), name.encode(), child))).result()
        return Communicator(child)

    def describe(self, subject: str) -> dict[str, Any]:
        answer = c_char_p()
        check(library().sealring_describe(self.handle, subject.encode(), answer))
        return json.loads(answer.value or b"")

    def set_timeout(self, seconds: float) -> None:
        check(library().sealring_set_timeout(self.handle, seconds))
        self.timeout = seconds

    def fail(self, status: int, message: str) -> None:
        """Ends the pending and later calls of every rank."""
        library().sealring_fail(self.handle, status, message.encode())

    def close(self) -> Future[object]:
        """The result comes when the pending calls have ended and, for a world, when all its ranks have left."""
        handle, self._handle = self.handle, None
        return in_background(lambda: check(library().sealring_close(handle)))
