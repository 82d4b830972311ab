"""The one exception that users' mistakes raise."""


class SmtError(Exception):
    """Bad input, settings or checkpoint. The message is one line that names the cause."""


def require(condition: bool, message: str) -> None:
    if not condition:
        raise SmtError(message)
