"""What PyTorch 2.6 leaves to a backend, and later releases do themselves."""

from typing import Any, cast

import torch
from torch.distributed import distributed_c10d

# Later releases keep the Python half of a Work alive while their C++ uses it.
_DROPS_WORKS = torch.__version__ < "2.7"
# Bounds the memory of handles that nobody ever waits for.
_MOST_KEPT = 1024
_kept: dict[object, None] = {}


def keep_until_used(work: object) -> None:
    if _DROPS_WORKS:
        _kept[work] = None
        if len(_kept) > _MOST_KEPT:
            _kept.pop(list(_kept)[0], None)


def note_used(work: object) -> None:
    if _kept:
        _kept.pop(work, None)


def shut_down_on_destroy(group_class: type[Any]) -> None:
    """Makes `destroy_process_group` call the group's `shutdown`."""
    names = cast(dict[str, Any], vars(distributed_c10d))
    if original := names.get("_shutdown_backend"):
        names["_shutdown_backend"] = lambda group: (
            group.shutdown() if isinstance(group, group_class) else original(group)
        )
