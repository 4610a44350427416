"""Says hello to a peer that may not be there yet, as the monitor and the plant do when they start."""

import time
from typing import TypeVar

from ..errors import EtmpcError
from ..logs import to_stderr
from . import wire
from .sockets import Sockets

_LOOK = 0.01  # s between tries while there is no connection
_AGAIN = 0.5  # s between hellos that have left
_LONG = 5.0  # s, after which the wait is worth a word
Answer = TypeVar("Answer", bound=wire.Message)


class Handshake:
    def __init__(self, sockets: Sockets, peer: bytes, hello: wire.Message, role: str) -> None:
        self._sockets, self._peer, self._data, self._role = sockets, peer, wire.encode(hello), role
        self._started = self._due = time.monotonic()
        self._said = False

    @property
    def waited(self) -> float:
        return time.monotonic() - self._started

    def repeat(self) -> float:
        """Sends the hello if it is due. Returns how many seconds to listen for before calling again."""
        if time.monotonic() >= self._due and self._sockets.send(self._peer, self._data):
            self._due = time.monotonic() + _AGAIN
        if self.waited > _LONG and not self._said:
            self._said = True
            to_stderr(f"{self._role}: waiting for the {self._peer.decode()} at {self._sockets.addresses[self._peer]}")
        return _LOOK


def exchange(
    sockets: Sockets, peer: bytes, hello: wire.Message, kind: type[Answer], role: str, timeout: float | None
) -> Answer:
    """Waits up to `timeout` seconds (None: for ever) for an answer of that kind."""
    handshake = Handshake(sockets, peer, hello, role)
    while timeout is None or handshake.waited < timeout:
        for sender, data in sockets.receive(handshake.repeat()):
            try:
                message = wire.decode(data, None)
                if isinstance(message, wire.Ready):
                    wire.check_ready(message)
            except wire.BadMessage:
                continue
            if sender == peer and isinstance(message, kind) and message.run == hello.run:
                return message
    raise EtmpcError(
        f"the {peer.decode()} at {sockets.addresses[peer]} did not answer in {timeout:g} s. Check that it runs "
        "there, and that both sides use the same keys."
    )
