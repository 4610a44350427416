"""Which folder of the C may include which."""

import re

import pytest

from etmpc.controller.codegen.build import NATIVE

GENERATED = {"model_sizes.h": "math", "chebyshev_tables.h": "math", "scheme_tables.h": "optimiser"}
GENERATED |= {"estimator_sizes.h": "estimator"}
MAY_INCLUDE = {
    "include": set(),
    "math": {"math"},
    "certificate": {"include", "math", "certificate"},
    "trigger": {"include", "math", "trigger"},
    "estimator": {"math", "trigger", "estimator"},
    "optimiser": {"include", "math", "certificate", "optimiser"},
    "acados": {"math", "optimiser", "acados", "acados itself"},
    "update": {"include", "math", "certificate", "optimiser", "update"},
}


def home_of(header):
    if ".." in header:
        return "a way round"
    if (NATIVE / header).is_file():
        return header.partition("/")[0]
    if (NATIVE / "include" / header).is_file():
        return "include"
    return GENERATED.get(header, "acados itself")


def trespasses(source, folder):
    included = re.findall(r'^\s*#\s*include\s*([<"])(.+?)[>"]', source, re.MULTILINE)
    headers = [
        name for mark, name in included if mark == '"' or not re.fullmatch(r"(std\w+|string|math|float|time)\.h", name)
    ]
    return [header for header in headers if home_of(header) not in MAY_INCLUDE[folder]]


def test_every_file_is_in_a_folder_with_a_rule():
    assert {file.parent.relative_to(NATIVE).as_posix() for file in NATIVE.rglob("*.[ch]")} == set(MAY_INCLUDE)


@pytest.mark.parametrize("folder", MAY_INCLUDE)
def test_a_folder_includes_only_what_it_may(folder):
    found = {file.name: trespasses(file.read_text(), folder) for file in (NATIVE / folder).glob("*.[ch]")}
    assert {name: headers for name, headers in found.items() if headers} == {}


@pytest.mark.parametrize(
    "header",
    ['"optimiser/nlp.h"', '"../optimiser/nlp.h"', '"scheme_tables.h"', "<blasfeo_d_aux.h>", "<update/clock.h>"],
)
def test_a_trespass_is_seen(header):
    assert trespasses(f"#include {header}\n", "certificate")
