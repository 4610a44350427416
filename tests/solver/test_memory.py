"""The C code under the sanitizers, and under a count of its allocations. Each needs a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SUPPORT = HERE.parent / "support"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it preloads a library, in Linux's way")

COUNT = """
import ctypes, lab
from etmpc.controller.solver import binding

shim, load = ctypes.CDLL(None), binding.load
shim.counted.argtypes, shim.counted.restype = [ctypes.c_void_p] * 3, ctypes.c_int
total, made = ctypes.c_long.in_dll(shim, "allocations"), {"etmpc_create": [], "etmpc_update": []}

def count(library, name):
    function = getattr(library, name)
    def call(*arguments):
        total.value = 0
        pointers = [a if isinstance(a, int) else ctypes.addressof(a) for a in arguments]
        result = shim.counted(function, *pointers)
        made[name].append(total.value)
        return result
    setattr(library, name, call)
    return library

binding.load = lambda path: count(count(load(path), "etmpc_create"), "etmpc_update")
for name in ("arm", "pushed-pole"):
    lab.run(name, duration=8)
    lab.run(name, duration=6, mode="stc", schedule="tube")
lab.run("arm", duration=0.5, horizon=1)
assert min(made["etmpc_create"]) > 100, made
assert len(made["etmpc_update"]) > 30 and not any(made["etmpc_update"]), made
"""

SANITIZED = """
import math, os, drawn, lab

del os.environ["LD_PRELOAD"]  # from the compiler and the template
source = drawn.SOURCE + '''
model.subject_to((x[0] - 0.6) ** 2 + (x[1] - 0.5) ** 2 >= 0.01 * (1 + swing))
model.at_end(x[2] ** 2 <= 4, x[1] == 0.3)
'''
plans = []
for seed in range(16):
    plans += lab.run(source, **drawn.draw(seed) | {"scheme": "hermite-simpson", "duration": 0.8}).plans
keys = drawn.draw(1) | {"scheme": "hermite-simpson"}
for odd in ({"max_segments": 1, "segments": 1}, {"max_segments": 9, "tolerance": 1e-9}, {"tightening": "none"},
            {"initial_state": [3, 3, 3]}, {"tolerance": math.inf}, {"lipschitz": 0.1}, {"time_limit": 1e-9}):
    plans += lab.run(source, **keys | odd | {"duration": 0.2}).plans
    lab.solve(source, **keys | odd)
assert {plan["certified"] for plan in plans} == {True, False}
assert "libasan" in open("/proc/self/maps").read()
"""


STARVED = """
import resource, lab, etmpc

lab.solve("arm")
setup = lab.setup_of("arm", max_segments=2000, segments=2000)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {spare} * 2**20, resource.RLIM_INFINITY))
try:
    lab.solver_of(setup).update(0, setup.scenario.plant.initial_state)
except etmpc.EtmpcError as error:
    assert "solver.max_segments" in str(error), error
else:
    raise SystemExit("it had enough")
"""


def python(program, **environment):
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=SUPPORT, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-4000:]


def test_an_update_allocates_nothing(tmp_path):
    shim = tmp_path / "allocations.so"
    flags = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, HERE / "allocations.c", "-o", shim], check=True)
    python(COUNT, LD_PRELOAD=str(shim), ETMPC_CFLAGS=os.environ["ETMPC_CFLAGS"].replace("-O1", ""))


@pytest.mark.parametrize("spare", [5, 100])
def test_when_memory_runs_out_the_key_is_named(spare):
    python(STARVED.format(spare=spare))


def test_the_solver_is_clean_under_the_sanitizers():
    def find(name):
        return subprocess.run(["cc", f"-print-file-name={name}"], capture_output=True, text=True).stdout.strip()

    runtimes = [find("libasan.so"), find("libstdc++.so.6")]  # the second, so that CasADi can throw
    if not all(Path(runtime).is_file() for runtime in runtimes):
        pytest.skip("the C compiler has no AddressSanitizer")
    python(
        SANITIZED,
        LD_PRELOAD=" ".join(runtimes),
        ASAN_OPTIONS="detect_leaks=0",  # Python leaks at exit
        ETMPC_CFLAGS="-O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all",
    )
