"""Encrypted collectives for Python. `import sealring.torch` makes them a backend of `torch.distributed`."""

from ._errors import SealringError

__all__ = ["SealringError"]
