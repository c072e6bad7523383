class SealringError(RuntimeError):
    """A failure of Sealring. `code` tells its kind, such as `ERR_PEER_LOST`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        # PyTorch keeps only the text of an error that passes through a future.
        return f"{self.code}: {self.message}"


class ArgumentError(SealringError, ValueError):
    """A call was refused for its arguments."""


def bad_argument(message: str) -> ArgumentError:
    return ArgumentError("ERR_ARGUMENT", message)


# So that tracebacks show the public name.
SealringError.__module__ = "sealring"
