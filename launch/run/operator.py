"""Changes the parameters of a running loop, by way of its controller."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from ...shared.errors import InputError
from ...shared.protocol.handshake import exchange
from ...shared.protocol.live import Values, checked_values
from ...shared.protocol.sockets import Sockets
from ...shared.protocol.wire import CONTROLLER, OPERATOR, VERSION, Receipt, Set, random_peer


def parse_assignments(assignments: Sequence[str]) -> Values:
    texts = {}
    for assignment in assignments:
        name, equals, text = assignment.rpartition("=")
        if not (equals and name.strip()):
            raise InputError(f"{assignment!r} is no assignment. Write NAME=VALUE, such as target=0.5.")
        if "," in text:
            raise InputError(f"{assignment!r} has a comma in its value. Give one number; decimals take a point.")
        texts[name.strip()] = text.replace("−", "-")
    return checked_values(texts, texts)


def set_parameters(values: Values, address: str, keys: Path | None, key_name: str, timeout: float) -> Receipt:
    """All are changed, or none."""
    changes = dict.fromkeys(values, 1 + secrets.randbits(52))
    message = Set(v=VERSION, run=0, model="", t=0, parameters=values, changes=changes)
    with Sockets(key_name, keys) as sockets:
        sockets.connect(CONTROLLER, address, random_peer(OPERATOR))
        receipt = exchange(sockets, CONTROLLER, message, Receipt, "set", timeout)
    if receipt.refusal:
        raise InputError(receipt.refusal)
    return receipt
