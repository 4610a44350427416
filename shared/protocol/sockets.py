"""ZeroMQ sockets, set up around its traps: none lingers, queues for an absent peer or lets a stranger in."""

import errno
import ipaddress
import re
import select
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import zmq

from .. import limits
from ..clock import to_seconds
from ..errors import InputError
from . import keys
from .wire import CONTROLLER

_DOMAIN = "etmpc"  # of ZAP; with none, libzmq need not ask who may come in
_BURST = 1000  # messages read from one socket before the others get their turn
_NOBLOCK, _MORE, _EVENTS, _POLLIN = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_LOOK = 0.1  # s between looks at whether each connection is up
_REOPEN = (1.0, 3.0)  # s without a connection, the least and the most, after which a socket is opened anew
_HANDSHAKE = 5  # round trips, for TCP and CURVE


def _host_and_port(address: str) -> tuple[str, str]:
    match = re.fullmatch(r"(?:tcp://)?([^\s/;]+):(\d{1,5}|\*)", str(address).strip())
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"{address!r} is not an address. Write it as tcp://HOST:PORT.")
    return match[1], match[2]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def check_bind(address: str, has_keys: bool, insecure: bool) -> str:
    """The address as ZeroMQ wants it, if it is safe to bind."""
    host, port = _host_and_port(address)
    host = "127.0.0.1" if host == "localhost" else host
    if not (_is_loopback(host) or has_keys or insecure):
        raise InputError(
            f"binding {address} would let anyone who reaches it move the plant. Run etmpc keygen and give --keys, "
            "or give --insecure on a network that you trust."
        )
    return f"tcp://{host}:{port}"


def check_free(address: str, flag: str) -> None:
    """Refuses a port in use, without listening on it. `flag` is the option that chooses another."""
    import socket

    host, port = _host_and_port(address)
    with socket.socket(socket.AF_INET6 if "[" in host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host.strip("[]*"), int(port.replace("*", "0"))))
        except OSError as error:
            if error.errno in (errno.EADDRINUSE, errno.EADDRNOTAVAIL, errno.EACCES):
                raise _cannot_bind(address, error.errno, flag) from None


def _cannot_bind(address: str, number: int | None, flag: str) -> InputError:
    if number == errno.EADDRINUSE:
        return InputError(f"{address} is in use. End the program that listens there, or choose another with {flag}.")
    cause = zmq.strerror(number or errno.EINVAL)
    return InputError(f"cannot bind {address}: {cause}. Give {flag} an address of this machine.")


@dataclass
class _Dial:
    """How a connecting socket is opened."""

    routing_id: bytes
    server_key: bytes | None
    down_since: float
    reopened: int = 0


class Sockets:
    """One role's sockets. Each peer has a name: its routing id, or the role that was connected to."""

    def __init__(self, name: str, key_folder: Path | None) -> None:
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._key_folder = key_folder
        self._name = name
        self._pair: tuple[bytes, bytes] | None = None
        self._dials: dict[bytes, _Dial] = {}
        self._next_look = 0.0
        self._handshake: float | None = None
        self._authenticator: Any = None
        self._router: zmq.Socket[bytes] | None = None
        self._dealers: dict[bytes, zmq.Socket[bytes]] = {}
        self._all: list[tuple[bytes | None, zmq.Socket[bytes], int]] = []
        self._descriptors: list[int] = []
        self._touched: set[zmq.Socket[bytes]] = set()
        self.addresses: dict[bytes, str] = {}
        """Of the peers that were connected to."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        """Gives the last messages a moment to leave."""
        for _, each, _ in self._all:
            each.close(linger=300)
        self._all, self._descriptors, self._touched, self._dials = [], [], set(), {}
        if self._authenticator:
            self._authenticator.stop()
            self._authenticator = None
        self._context.destroy()

    def _open(self, kind: int, peer: bytes | None, address: str) -> zmq.Socket[bytes]:
        opened: zmq.Socket[bytes] = self._context.socket(kind)
        self._all.append((peer, opened, opened.fileno()))
        self._all.sort(key=lambda entry: entry[0] != CONTROLLER)  # a prediction is read before the samples it judges
        self._descriptors.append(opened.fileno())
        self._touched.add(opened)
        opened.ipv6 = "[" in address
        # A peer that loses power sends no FIN. Heartbeats would notice too, but they cross the network.
        opened.tcp_keepalive, opened.tcp_keepalive_idle, opened.tcp_keepalive_intvl = 1, 5, 1
        # After a long outage, a new connection is quicker than TCP's back-off, and carries no backlog.
        opened.tcp_maxrt, opened.connect_timeout = 3000, 1000
        if self._key_folder:
            path = self._key_folder / f"{self._name}.key_secret"
            self._pair = self._pair or (keys.read(path, "secret"), keys.read(path, "public"))
            opened.curve_secretkey, opened.curve_publickey = self._pair
        return opened

    def bind(self, address: str, insecure: bool) -> str:
        """Returns the address, with its port if that was `*`."""
        endpoint = check_bind(address, self._key_folder is not None, insecure)
        self._router = router = self._open(zmq.ROUTER, None, address)
        router.router_handover = router.router_mandatory = True
        router.maxmsgsize = 4 * limits.MESSAGE_BYTES  # past this libzmq drops the peer, unseen
        if self._key_folder:
            from zmq.auth.thread import ThreadAuthenticator

            listed = keys.Listed(self._key_folder)
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(_DOMAIN, listed)
            router.curve_server, router.zap_domain = True, _DOMAIN.encode()
        try:
            router.bind(endpoint)
        except zmq.ZMQError as error:
            raise _cannot_bind(address, error.errno, "--bind") from None
        return router.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, peer: bytes, address: str, routing_id: bytes) -> None:
        host, port = _host_and_port(address)
        if port in ("*", "0") or host == "*":
            raise InputError(f"cannot connect to {address}. Give the {peer.decode()}'s host and port.")
        self.addresses[peer] = address
        server_key = keys.read(self._key_folder / f"{peer.decode()}.key", "public") if self._key_folder else None
        self._dials[peer] = _Dial(routing_id, server_key, time.monotonic())
        try:
            self._dial(peer)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {error.strerror}. Check the address.") from None

    def expect_round_trip(self, longest: int) -> None:
        """In ns. Until that is known, each new socket gets longer to connect than the last."""
        self._handshake = _HANDSHAKE * to_seconds(longest)

    def _dial(self, peer: bytes) -> None:
        dial, address = self._dials[peer], self.addresses[peer]
        self._dealers[peer] = dealer = self._open(zmq.DEALER, peer, address)
        dealer.routing_id, dealer.immediate, dealer.reconnect_ivl = dial.routing_id, True, 50
        if dial.server_key:
            dealer.curve_serverkey = dial.server_key
        dealer.connect("tcp://{}:{}".format(*_host_and_port(address)))

    def _reopen_dead(self) -> None:
        """After a handshake that fails, as it does on a wrong key, libzmq never connects that socket again."""
        if not self._dials or (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + _LOOK
        least, most = _REOPEN
        for peer, dial in self._dials.items():
            dealer = self._dealers[peer]
            self._touched.add(dealer)
            allowed = least + dial.reopened / 2 if self._handshake is None else self._handshake
            if dealer.get(_EVENTS):  # it can send, or has something to read
                dial.down_since, dial.reopened = now, 0
            elif now - dial.down_since > min(max(allowed, least), most):
                dial.down_since, dial.reopened = now, dial.reopened + 1
                self._touched.remove(dealer)
                self._descriptors.remove(dealer.fileno())
                self._all = [entry for entry in self._all if entry[1] is not dealer]
                dealer.close()
                self._dial(peer)

    def send(self, peer: bytes, data: bytes) -> bool:
        """Never blocks. Returns False if the peer is not there."""
        through = self._dealers.get(peer, self._router)
        if through is None:
            return False
        self._touched.add(through)
        try:
            if through is self._router:
                through.send(peer, _NOBLOCK | _MORE)
            through.send(data, _NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def receive(self, timeout: float) -> Iterator[tuple[bytes, bytes]]:
        """(peer, data) for each message that has come, waiting up to `timeout` seconds for the first.

        A message of several frames yields no data, and so is malformed. ZeroMQ's poll would round the time down to
        whole milliseconds, so this waits on its descriptors. Those signal only changes, and any use of a socket may
        swallow the signal, so a socket that has been touched is asked.
        """
        self._reopen_dead()
        self._touched = set(filter(_has_message, self._touched))
        signalled = _wait(self._descriptors, 0 if self._touched else max(timeout, 0))
        for name, each, descriptor in self._all:
            if descriptor not in signalled and each not in self._touched:
                continue
            self._touched.add(each)
            for _ in range(_BURST):
                if not _has_message(each):
                    self._touched.remove(each)
                    break
                peer = name or each.recv()
                if not name and peer in self._dealers:
                    peer = b"stranger"  # it has taken the name of a peer that we connect to
                frame = each.recv(copy=False)
                data = b"" if frame.more else frame.bytes
                while frame.more:
                    frame = each.recv(copy=False)
                yield peer, data


def _has_message(socket: zmq.Socket[bytes]) -> bool:
    return bool(socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]


def _wait(descriptors: list[int], timeout: float) -> list[int]:
    try:
        return select.select(descriptors, [], [], timeout)[0]
    except ValueError:  # a program with over a thousand open files must do with poll's whole milliseconds
        poller = select.poll()
        for descriptor in descriptors:
            poller.register(descriptor, select.POLLIN)
        return [descriptor for descriptor, _ in poller.poll(int(timeout * 1e3))]
