"""Carries the handshake through a store of PyTorch's, which anyone on the network may read and write."""

import hashlib
import secrets
import threading
import time

import torch.distributed as dist

from .._errors import SealringError


class StoreRounds:
    """Rounds in which every rank gives some bytes to all.

    A store may still hold the keys of an earlier start, as torchrun's does after a restart. So each rank announces a
    random name, and the rounds of a start go under the digest of all its ranks' names.
    """

    def __init__(self, store: dist.Store, rank: int, size: int) -> None:
        self._store, self._rank, self._size = store, rank, size
        self._name = secrets.token_hex(16)
        self._start = ""
        self._round = 0

    def __call__(self, mine: bytes, seconds: float, given_up: threading.Event) -> list[bytes]:
        began = time.monotonic()
        if self._round == 0:
            self._store.set(self._keys("names")[self._rank], self._name)
        else:
            self._give(mine)
        # The store's own wait cannot be given up.
        while not self._is_complete(mine):
            waited = time.monotonic() - began
            if waited > seconds:
                raise SealringError("ERR_TIMEOUT", f"after {seconds:g} s, {self._describe_missing()}")
            if given_up.wait(min(0.1, 0.001 + waited / 20)):
                raise SealringError("ERR_CLOSED", "the start was interrupted")
        parts = self._store.multi_get(self._round_keys())
        self._round += 1
        return parts

    def _keys(self, subject: str) -> list[str]:
        return [f"sealring/{subject}/{rank}" for rank in range(self._size)]

    def _round_keys(self) -> list[str]:
        return self._keys(f"{self._start}/{self._round}")

    def _give(self, mine: bytes) -> None:
        self._store.set(self._round_keys()[self._rank], mine)  # pyright: ignore[reportArgumentType]

    def _is_complete(self, mine: bytes) -> bool:
        if self._round == 0 and self._store.check(self._keys("names")):
            start = hashlib.sha256(b"".join(self._store.multi_get(self._keys("names")))).hexdigest()[:32]
            if start != self._start:
                self._start = start
                self._give(mine)
        return self._store.check(self._round_keys())

    def _describe_missing(self) -> str:
        keys = self._round_keys() if self._start else self._keys("names")
        missing = [str(rank) for rank, key in enumerate(keys) if not self._store.check([key])]
        return f"these ranks have not come to init_process_group, or have left it: {', '.join(missing)}"
