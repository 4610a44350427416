"""The hardware and software, and what Linux says of a process."""

import ctypes
import os
import platform
import shlex
import subprocess
from importlib.metadata import version
from pathlib import Path

from etmpc.controller.codegen import acados

from .results import Table


def describe() -> Table:
    compiler = subprocess.run([*shlex.split(os.environ.get("CC", "cc")), "--version"], capture_output=True, text=True)
    processor = acados.processor()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    rows = [
        ["processor", f"{processor.get('model name', 'unknown')} ({processor['machine']}), {os.cpu_count()} cores"],
        ["memory", f"{memory / 1e9:.0f} GB"],
        ["software", f"{platform.system()}, Python {platform.python_version()}, CasADi {version('casadi')}"],
        ["compiler", compiler.stdout.partition("\n")[0]],
        ["load average at the start", f"{os.getloadavg()[0]:.2f}"],
    ]
    return Table("The machine", ["item", "value"], rows)


def resident_mb(pid: int, *, peak: bool = False) -> float:
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmHWM" if peak else "VmRSS"].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """Of all its threads, in user and kernel mode."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class _Heap(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_size_t)
        for name in "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost".split()  # noqa: SIM905
    ]


def allocated_mb() -> float:
    """What malloc has handed out in this process, touched or not. It needs glibc 2.33."""
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = _Heap
    heap = mallinfo()
    return float(heap.uordblks + heap.hblkhd) / 1e6
