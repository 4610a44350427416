"""CURVE keys. A folder holds NAME.key (public) and NAME.key_secret; every public key in it is let in."""

import os
import re
import struct
from collections.abc import Sequence
from pathlib import Path

import zmq

from ..errors import InputError
from ..logs import to_stderr

ROLES = ("controller", "monitor", "plant")
_MOST_TOLD = 5  # refused keys, so that a stranger cannot fill the terminal


def generate(folder: Path, names: Sequence[str]) -> list[Path]:
    """Writes a pair for each name, in ZeroMQ's certificate format. It never replaces a key."""
    paths = [folder / f"{name}.{suffix}" for name in names for suffix in ("key", "key_secret")]
    for name in names:
        if not re.fullmatch(r"\w[\w-]*", name) or names.count(name) > 1:
            raise InputError(f"{name!r} cannot name a key. Use letters, digits and hyphens, and each name once.")
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists, and is not replaced. Choose another folder, or add a key with --name.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for public_path, secret_path in zip(paths[::2], paths[1::2], strict=True):
            public, secret = (key.decode() for key in zmq.curve_keypair())
            text = f'curve\n    public-key = "{public}"\n'
            with os.fdopen(os.open(secret_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(f'{text}    secret-key = "{secret}"\n')
            public_path.write_text(text)
    except OSError as error:
        raise InputError(f"cannot write keys in {folder}: {error.strerror}. Choose another folder.") from None
    return paths


def read(path: Path, field: str) -> bytes:
    """`field` is public or secret."""
    try:
        match = re.search(rf'{field}-key\s*=\s*"([!-~]{{40}})"', path.read_text(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}. Copy it there, or run etmpc keygen.") from None
    if not match or not _is_z85(match[1]):
        raise InputError(f"{path} holds no {field} key. Copy it again, or run etmpc keygen.")
    return match[1].encode()


def _is_z85(text: str) -> bool:
    from zmq.utils import z85

    try:
        return len(z85.decode(text)) == 32
    except (KeyError, ValueError, struct.error):
        return False


def check(folder: Path, owner: str, peers: Sequence[str] = ()) -> None:
    """That the folder holds what a role needs."""
    for field in ("secret", "public"):
        read(folder / f"{owner}.key_secret", field)
    for peer in peers:
        read(folder / f"{peer}.key", "public")


class Listed:
    """pyzmq's authenticator asks this whether to let a client in."""

    def __init__(self, folder: Path) -> None:
        self._keys = {read(path, "public") for path in folder.glob("*.key")}
        self._folder = folder
        self._refused: set[bytes] = set()

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys and key not in self._refused and len(self._refused) < _MOST_TOLD:
            self._refused.add(key)
            to_stderr(f"refused a client whose key is not in {self._folder}. To let it in, add its .key and restart.")
        return key in self._keys
