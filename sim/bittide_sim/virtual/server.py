"""Virtual boards that run by themselves, each behind a serial port."""

import contextlib
import os
import socket
import threading
import time
from typing import Any, Self

from bittide.network import Event, Network

from .bench import Bench

_SLICE = 0.02
"""Seconds of real time between two looks at the ports."""


class _Terminal:
    """A pseudo-terminal. Its far side is kept open, so that hosts may come and go."""

    def __init__(self) -> None:
        import tty

        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)

    def descriptor(self) -> int | None:
        return self._near

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class _Loopback:
    """A socket on this machine, for systems without pseudo-terminals. The latest host has it."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._host: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def descriptor(self) -> int | None:
        with contextlib.suppress(BlockingIOError):
            host, _ = self._listener.accept()
            host.setblocking(False)
            host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._host:
                self._host.close()
            self._host = host
        return self._host.fileno() if self._host else None

    def close(self) -> None:
        for each in (self._listener, self._host):
            if each:
                each.close()


def _open_port() -> _Terminal | _Loopback:
    try:
        return _Terminal()
    except (ImportError, AttributeError, OSError):
        return _Loopback()


class VirtualNetwork:
    """Runs a network's boards in a thread, for as long as it is entered as a context.

    The boards start by themselves, as real ones do. Further arguments are `Bench`'s.

    Attributes:
        ports: For each board in file order, a name that pyserial opens.
    """

    def __init__(self, network: Network, **options: Any) -> None:
        self._bench = Bench(network, **options)
        self._stop, self._turn = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._serve, name="virtual boards", daemon=True)
        self._failure: Exception | None = None
        self._ports: list[_Terminal | _Loopback] = []

    @property
    def ports(self) -> list[str]:
        return [port.name for port in self._ports]

    def __enter__(self) -> Self:
        self._ports = [_open_port() for _ in self._bench.network.boards]
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._stop.set()
        self._thread.join()
        for port in self._ports:
            port.close()
        if self._failure and not isinstance(error, KeyboardInterrupt):
            raise self._failure

    def apply(self, event: Event) -> None:
        """Pulls a cable, switches a board or moves a crystal, as `Bench.apply` does."""
        with self._turn:
            self._bench.apply(event)

    def drive(self, node: str, name: str, value: int) -> None:
        """As `Bench.drive`."""
        with self._turn:
            self._bench.drive(node, name, value)

    def level(self, node: str, name: str) -> int | None:
        """As `Bench.level`."""
        with self._turn:
            return self._bench.level(node, name)

    def wait(self) -> None:
        """Returns only if the boards fail, which leaving the context then reports."""
        self._stop.wait()

    def _serve(self) -> None:
        step = 1e-5
        try:
            while not self._stop.is_set():
                began = time.monotonic()
                with self._turn:
                    for board, port in enumerate(self._ports):
                        self._bench.attach(board, port.descriptor())
                    self._bench.run(step)
                time.sleep(0)  # A lock is not fair, so give whoever waits for it a chance.
                step *= 1.5 if time.monotonic() - began < _SLICE else 0.7
        except Exception as error:  # It may come from a model of the user's.
            self._failure = error
        finally:
            self._stop.set()
