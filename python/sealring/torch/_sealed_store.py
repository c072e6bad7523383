"""A store that needs no port: rank 0 holds the keys, and the others reach it by sealed messages."""

import atexit
import ctypes
import json
import threading
import time
from datetime import timedelta
from typing import Any

import torch.distributed as dist

from .. import _native as native
from .._communicator import Communicator
from .._errors import SealringError
from .._native import check, library

_QUESTION, _ANSWER = 0, 1
# Sealring itself never uses the store. A receive that stayed open for it would keep the progress thread awake, and
# slow every call, so rank 0 looks for questions only now and then.
_LONGEST_PAUSE_SECONDS = 0.1


def _text(value: str | bytes) -> str:
    """Any bytes, as JSON can hold them."""
    return (value.encode() if isinstance(value, str) else value).decode("latin-1")


class SealedStore(dist.Store):
    def __init__(self, world: Communicator, timeout: timedelta) -> None:
        super().__init__()
        self._communicator = world.group(range(world.size), "store")
        self._timeout = timeout
        self._values: dict[str, str] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._server = threading.Thread(target=self._serve, name="sealring-store", daemon=True)
        if world.rank == 0 and world.size > 1:
            self._server.start()
        atexit.register(self._stop_serving)

    def close(self) -> None:
        self._stop_serving()
        atexit.unregister(self._stop_serving)
        self._communicator.close().exception()

    # PyTorch's interface

    def set(self, key: str, value: str | bytes) -> None:
        self._ask("set", key, _text(value))

    def get(self, key: str) -> bytes:
        self.wait([key])
        return self._ask("get", key).encode("latin-1")

    def add(self, key: str, value: int) -> int:
        return self._ask("add", key, value)

    def compare_set(self, key: str, expected_value: str | bytes, desired_value: str | bytes) -> bytes:
        return self._ask("compare_set", key, _text(expected_value), _text(desired_value)).encode("latin-1")

    def check(self, keys: list[str]) -> bool:
        return self._ask("check", *keys)

    def wait(self, keys: list[str], timeout: timedelta | None = None) -> None:
        began, seconds = time.monotonic(), (timeout or self._timeout).total_seconds()
        while not self.check(keys):
            waited = time.monotonic() - began
            if waited > seconds:
                raise dist.DistStoreError(f"timed out after {seconds:g} s of waiting for the keys {keys}")
            time.sleep(min(_LONGEST_PAUSE_SECONDS, 0.001 + waited / 20))

    def delete_key(self, key: str) -> bool:
        return self._ask("delete_key", key)

    def num_keys(self) -> int:
        return self._ask("num_keys")

    def clone(self) -> "SealedStore":
        return self

    # The names by which PyTorch's C++ looks for them.
    deleteKey, getNumKeys = delete_key, num_keys

    # Between the ranks

    def _ask(self, *question: Any) -> Any:
        with self._lock:
            if self._communicator.rank == 0:
                return self._answer(*question)
            self._send(0, _QUESTION, question)
            answer = self._receive(0, _ANSWER)
        if "error" in answer:
            raise dist.DistStoreError(answer["error"])
        return answer["value"]

    def _answer(self, *question: Any) -> Any:
        values = self._values
        match question:
            case ("set", key, value):
                values[key] = value
            case ("get", key):
                return values[key]
            case ("add", key, amount):
                values[key] = str(int(values.get(key, 0)) + amount)
                return int(values[key])
            case ("compare_set", key, expected, desired):
                if values.get(key, "") == expected:
                    values[key] = desired
                return values.get(key, expected)
            case ("check", *keys):
                return all(key in values for key in keys)
            case ("delete_key", key):
                return values.pop(key, None) is not None
            case _:
                return len(values)

    def _serve(self) -> None:
        envelope, pause = native.Envelope(), _LONGEST_PAUSE_SECONDS
        try:
            while not self._closed.wait(pause):
                pause = min(_LONGEST_PAUSE_SECONDS, 1.5 * pause)
                while self._probe(native.ANY, _QUESTION, envelope):
                    question, pause = self._receive(envelope.source, _QUESTION), 0.001
                    try:
                        answer = {"value": self._ask(*question)}
                    except (KeyError, ValueError) as error:
                        answer = {"error": f"the store cannot {question[0]} {question[1]}: {error!r}"}
                    self._send(envelope.source, _ANSWER, answer)
        except SealringError:
            # The job has lost a rank, which the script's own calls report.
            return

    def _stop_serving(self) -> None:
        self._closed.set()
        if self._server.is_alive():
            self._server.join(timeout=2)

    def _probe(self, source: int, tag: int, envelope: native.Envelope) -> bool:
        return check(library().sealring_probe(self._communicator.handle, source, tag, 0, envelope, None)) == native.OK

    def _send(self, destination: int, tag: int, value: Any) -> None:
        """The length goes first."""
        text = json.dumps(value).encode()
        for part in (len(text).to_bytes(8, "little"), text):
            check(library().sealring_send(self._communicator.handle, part, len(part), destination, tag, False, None))

    def _receive(self, source: int, tag: int) -> Any:
        return json.loads(
            self._receive_bytes(int.from_bytes(self._receive_bytes(8, source, tag), "little"), source, tag)
        )

    def _receive_bytes(self, length: int, source: int, tag: int) -> bytes:
        data = ctypes.create_string_buffer(length)
        check(library().sealring_receive(self._communicator.handle, data, length, source, tag, None, None))
        return data.raw
