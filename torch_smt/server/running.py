"""The server as a process: its socket, its log and its end."""

import logging
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import STOP_SIGNALS
from torch_smt.runtime.progress import log
from torch_smt.server.settings import Limits

_BYTES_OF_HEADERS = 65_536
_SECONDS_BEFORE_A_SWITCH = 0.0002
"""A thread lets go of the interpreter at each tensor operation, and by default could wait 5 ms to get it back."""


def address_of(host: str, port: int) -> tuple[socket.AddressFamily, str]:
    """Returns the address that a name stands for, and of several the IPv4 one."""
    require(0 <= port <= 65_535, f"the port must be from 0 to 65535, not {port}")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise SmtError(f"{host}: no such address") from None
    family, _, _, _, (address, *_) = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, str(address)


@contextmanager
def bound_socket(family: socket.AddressFamily, address: str, port: int) -> Iterator[socket.socket]:
    """Takes the port, so that one in use is told before any work. Nobody can connect yet."""
    # asyncio sends small answers without delay only if the socket names its protocol.
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        if sys.platform != "win32":  # there this would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((address, port))
        except OSError as error:
            raise SmtError(f"cannot listen on {address}, port {port}: {error.strerror}") from None
        yield listener


def _url_of(listener: socket.socket) -> str:
    address, port, *_ = listener.getsockname()
    return f"http://[{address}]:{port}" if listener.family == socket.AF_INET6 else f"http://{address}:{port}"


def _is_dropped(_record: logging.LogRecord) -> bool:
    return False


@contextmanager
def texts_unlogged() -> Iterator[None]:
    """Drops the messages of the package and of the form parser, which may quote what they were given."""
    loggers = log, logging.getLogger("python_multipart.multipart")
    for logger in loggers:
        logger.addFilter(_is_dropped)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(_is_dropped)


def configuration(app: FastAPI, limits: Limits) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        http="h11",  # the quicker parser sets no limit on a request's headers
        h11_max_incomplete_event_size=limits.max_bytes + _BYTES_OF_HEADERS,
        ws="none",
        lifespan="off",
        access_log=False,  # a query holds the text, and may hold the key
        log_config=None,
        log_level="error",
        proxy_headers=False,
        server_header=False,
    )


def run_until_stopped(app: FastAPI, listener: socket.socket, limits: Limits) -> None:
    """Says that it is ready, and answers requests. On a signal to stop it finishes those that it has, and returns."""
    config = configuration(app, limits)
    config.load()
    server = uvicorn.Server(config)

    # uvicorn sends the signal again once it has finished, which must not end the command as interrupted.
    def stop(_number: int, _frame: object) -> None:
        server.should_exit = True

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    sys.setswitchinterval(_SECONDS_BEFORE_A_SWITCH)
    listener.listen(config.backlog)
    print(f"ready at {_url_of(listener)}", flush=True)
    with texts_unlogged():
        server.run([listener])
