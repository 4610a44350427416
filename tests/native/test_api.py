"""etmpc.h: that the Python binding matches it, that it serves a C program alone, and that memory may run out."""

import ctypes
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from lab import scalar, setup_of

from etmpc.controller.codegen import acados, build
from etmpc.controller.codegen.model_code import model_code
from etmpc.controller.codegen.schemes import SCHEMES
from etmpc.controller.solver import binding

INCLUDE = build.NATIVE / "include"
HEADER = re.sub(r"/\*.*?\*/", "", (INCLUDE / "etmpc.h").read_text(), flags=re.DOTALL)
KINDS = {ctypes.c_double: "double", ctypes.c_int: "int", ctypes.c_bool: "bool", ctypes.c_void_p: "pointer"}


def declared(keyword):
    return {name: body for body, name in re.findall(rf"typedef {keyword} {{(.*?)}} Etmpc(\w+);", HEADER, re.DOTALL)}


def kind_of(declaration, declarator):
    name = declaration.removeprefix("const ").split()[0].removeprefix("Etmpc")
    return "pointer" if "*" in declarator else "int" if name in declared("enum") else name


@pytest.fixture(scope="module")
def in_c(tmp_path_factory):
    """For each struct, its size and each field's name, kind, offset and size. And each enumerator's value."""
    lines = [
        f'printf("{name} %d\\n", {name});'
        for body in declared("enum").values()
        for name in re.findall(r"ETMPC\w+", body)
    ]
    for struct, body in declared("struct").items():
        lines.append(f'printf("{struct} %zu\\n", sizeof(Etmpc{struct}));')
        for declaration in filter(None, map(str.strip, body.split(";"))):
            for declarator in declaration.split(","):
                name = re.search(r"(\w+)(\[.*\])?$", declarator)[1]
                place = f"offsetof(Etmpc{struct}, {name}), sizeof(Etmpc{struct}){{0}}.{name}"
                lines.append(f'printf("{struct} {name} {kind_of(declaration, declarator)} %zu %zu\\n", {place});')
    program = tmp_path_factory.mktemp("layout") / "layout"
    source = f'#include <stddef.h>\n#include <stdio.h>\n#include "etmpc.h"\nint main(void) {{ {"".join(lines)} }}'
    subprocess.run(["cc", "-I", INCLUDE, "-xc", "-", "-o", program], input=source, text=True, check=True)
    found = {}
    for line in subprocess.run([program], stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines():
        found.setdefault(line.split()[0], []).append(line.partition(" ")[2])
    return found


def test_each_struct_has_the_headers_layout(in_c):
    structs = {name: kind for name, kind in vars(binding).items() if hasattr(kind, "_fields_")}
    assert set(structs) >= set(declared("struct")) - {"Sizes"}
    for name, struct in structs.items():
        layout = [str(ctypes.sizeof(struct))]
        for field, kind in struct._fields_:
            element = kind._type_ if issubclass(kind, ctypes.Array) else kind
            place = getattr(struct, field)
            layout.append(f"{field} {KINDS.get(element, element.__name__)} {place.offset} {place.size}")
        assert layout == in_c[name]


def test_each_enum_and_the_version_are_the_headers(in_c):
    def values(name, prefix):
        names = re.findall(r"ETMPC\w+", declared("enum")[name])[:-1]  # the last is their count
        return {each.removeprefix(prefix): int(in_c[each][0]) for each in names}

    for name in set(declared("enum")) - {"Phase"}:
        if hasattr(binding, name):
            assert {each.name: each.value for each in getattr(binding, name)} == values(name, "ETMPC_")
        else:
            words = getattr(binding, f"{name.upper()}S")
            listed = {word.upper().replace("-", "_"): value for value, word in enumerate(words)}
            assert listed == values(name, f"ETMPC_{name.upper()}_")
    phases = values("Phase", "ETMPC_PHASE_")
    assert all(name in binding.PHASES[i].upper() for name, i in phases.items()) and len(phases) == len(binding.PHASES)
    assert f"#define ETMPC_API_VERSION {binding.API_VERSION}\n" in HEADER


def test_a_c_program_needs_only_the_header(tmp_path):
    setup = setup_of(scalar(), initial_state=[1], horizon=1)
    library = build.build(model_code(setup.problem, SCHEMES[setup.scenario.solver.scheme]), "test", lambda *_: None)
    command = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-I", INCLUDE]
    command += [Path(__file__).with_name("stranger.c"), library, "-Wl,--no-as-needed", *acados.libraries(), "-lm"]
    subprocess.run([*command, f"-Wl,-rpath,{acados.libraries()[0].parent}", "-o", tmp_path / "stranger"], check=True)
    done = subprocess.run([tmp_path / "stranger"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


# The probe is most likely to be wrong where it only just passes, so the limit is bisected toward that edge.
LIMITED = """
import json, os, resource, sys, lab
from etmpc.shared.errors import EtmpcError

model, keys = json.loads(sys.argv[1])
setup = lab.setup_of(model, **keys)
lab.solver_of(lab.setup_of(model, **keys | {"segments": 1, "max_segments": 1}))

def outcome(megabytes):
    if not (child := os.fork()):
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + int(megabytes * 2**20),) * 2)
        try:
            lab.solver_of(setup).update(0, setup.scenario.plant.initial_state, time_limit=0.01)
        except EtmpcError as error:
            os._exit(2 if "solver.max_segments" in str(error) else 3)
        os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

low, high, seen = 8, 8192, {}
for _ in range(8):
    middle = (low * high) ** 0.5
    seen[round(middle)] = status = outcome(middle)
    low, high = (middle, high) if status else (low, middle)
print(json.dumps(seen))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space, in Linux's way")
def test_running_out_of_memory_names_the_key():
    case = json.dumps(["quadrotor", {"segments": 600, "max_segments": 600}])
    support = Path(__file__).parents[1] / "support"
    done = subprocess.run([sys.executable, "-c", LIMITED, case], cwd=support, capture_output=True, text=True)
    assert set(json.loads(done.stdout or "{}").values()) == {0, 2}, done.stdout + done.stderr
