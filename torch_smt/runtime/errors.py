"""The one exception that users' mistakes raise."""

IF_IT_IS_RIGHT = "if it is right as it is, give --no-check-inputs"
"""Ends the message of a refusal that rests on statistics, and so could be mistaken."""


class SmtError(Exception):
    """Bad input, settings or checkpoint. The message is one line that names the cause."""


class LineError(SmtError):
    """An error whose message starts with a line's number. A caller that knows the file puts its name in front."""

    def __init__(self, message: str, side: str = "src") -> None:
        super().__init__(message)
        self.side = side


def require(condition: bool, message: str) -> None:
    """Raises an `SmtError` with the message unless the condition holds."""
    if not condition:
        raise SmtError(message)


class MissingCode(SmtError):
    """A checkpoint is whole, but needs a class of the user's that it cannot hold."""


def is_out_of_memory(error: BaseException) -> bool:
    """Says whether an allocation failed. PyTorch reports most such failures as plain `RuntimeError`s."""
    if isinstance(error, RuntimeError):
        return "out of memory" in str(error) or "allocate memory" in str(error)
    return isinstance(error, MemoryError)


def is_gpu_failure(error: BaseException) -> bool:
    """Tells whether CUDA or one of its libraries failed, which says nothing against the user's input."""
    signs = "CUDA error", "CUDA driver", "cuDNN error", "CUBLAS_STATUS", "NVIDIA driver"
    return isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
