"""What CasADi has no call for, done on its annotated serialisation. A changed format is a ValueError."""

import re

import casadi as ca
import numpy as np
from numpy.typing import NDArray

_FIRST = ord("a")  # a byte is written as two letters from here, its low half first


def vector_in(function: ca.Function, field: str, kind: str) -> NDArray[np.float64]:
    """A vector is its name, its length, then each entry after a tag of one byte. `kind` is NumPy's."""
    data = _bytes_of(function)
    found = re.search(re.escape(field.encode()) + rb"VJ(.{8})", data, re.DOTALL)
    if not found:
        raise ValueError(f"there is no {field}")
    entries = np.frombuffer(data, f"u1,<{kind}", int.from_bytes(found[1], "little"), found.end())
    return np.array(entries["f1"], float)


def inlinable(function: ca.Function) -> ca.Function:
    """A copy without the option never_inline. The functions that it calls keep theirs."""
    data, field = np.frombuffer(bytearray(_bytes_of(function)), np.uint8), b"FunctionInternal::never_inlineb"
    data[data.tobytes().index(field) + len(field)] = 0
    letters = np.column_stack([data % 16, data // 16]) + _FIRST
    copy: ca.Function = ca.StringDeserializer(letters.tobytes().decode()).unpack()
    return copy


def _bytes_of(function: ca.Function) -> bytes:
    serializer = ca.StringSerializer({"debug": True})
    serializer.pack(function)
    letters = np.frombuffer(serializer.encode().encode(), np.uint8) - _FIRST
    return (letters[::2] + 16 * letters[1::2]).tobytes()
