"""Importing this registers the "sealring" backend of `torch.distributed`.

import sealring.torch

torch.distributed.init_process_group("sealring")
"""

from ._group import SealringGroup, diagnose, info, stats
from ._int8 import Int8State, int8_hook
from ._registration import register

__all__ = ["Int8State", "SealringGroup", "diagnose", "info", "int8_hook", "stats"]

register()
