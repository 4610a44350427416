"""All that Python knows of the bundled acados (0.2.2): where it is, how to load it, and its template.

`native/acados/` holds what C knows of it.
"""

import ctypes
import json
import os
import platform
import subprocess
import sys
from dataclasses import asdict
from functools import cache
from pathlib import Path
from types import ModuleType

from ...shared.errors import EtmpcError, InputError
from .model_code import Sizes

ROOT = Path(sys.modules["etmpc"].__path__[0]) / "_acados"
_INSTALL = ROOT / "install"
INCLUDES = [_INSTALL / "include" / part for part in ("", "blasfeo/include", "hpipm/include")]


def libraries() -> list[Path]:
    """Each after those that it needs."""
    names = ["libblasfeo.so", "libetmhp.so", "libqpOASES_e.so.3.1", "libacados.so"]
    if sys.platform == "darwin":
        names = ["libblasfeo.dylib", "libhpipm.dylib", "libqpOASES_e.dylib", "libacados.dylib"]
    return [_INSTALL / "lib" / name for name in names]


@cache
def processor() -> dict[str, str]:
    """What the system says of the first core."""
    facts = {"machine": platform.machine()}
    try:
        with Path("/proc/cpuinfo").open() as file:
            while line := file.readline().strip():
                key, _, value = line.partition(":")
                if key.strip() in ("model name", "flags", "Features", "CPU part"):
                    facts[key.strip()] = value.strip()
    except OSError:
        pass
    return facts


def require_usable() -> None:
    if not all(library.exists() for library in libraries()):
        raise InputError(f"acados is missing from {ROOT}. Install etmpc again with pip.")
    flags = processor().get("flags", "").split()
    missing = [flag.upper() for flag in ("avx2", "fma") if flag not in flags]
    if processor()["machine"] == "x86_64" and flags and missing:
        raise InputError(
            f"this processor lacks {' and '.join(missing)}, which the bundled acados needs. Run the controller on "
            "another machine, or pass those features through to the virtual machine."
        )


@cache
def load() -> None:
    """Loads acados privately and by full path, so that a solver finds it by name with no search path set."""
    require_usable()
    for library in libraries():
        ctypes.CDLL(str(library), mode=os.RTLD_LOCAL)


def generate(sizes: Sizes, folder: Path) -> list[Path]:
    """Has the template write its solver into `folder`, and returns the C files.

    It prints, changes directory and reads the environment, so it gets a process of its own.
    """
    command = [sys.executable, "-P", "-m", __name__, json.dumps(asdict(sizes))]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        cause = (done.stdout + done.stderr).strip().splitlines()[-1:]
        raise EtmpcError(f"acados could not generate the solver: {''.join(cause)}. Install etmpc again with pip.")
    return [folder / "acados_solver_ocp.c", *sorted(folder.glob("ocp_*/*.c"))]


def import_template() -> ModuleType:
    """Imports `acados_template`, with a renderer that passes paths to no shell."""
    os.environ.update(
        ACADOS_SOURCE_DIR=str(_INSTALL),
        ACADOS_PYTHON_INTERFACE_PATH=str(ROOT / "acados_template"),
        TERA_PATH=str(_INSTALL / "bin" / "t_renderer"),
    )
    sys.path.insert(0, str(ROOT))
    import acados_template  # type: ignore[import-not-found]

    def render(template: str, name: str, folder: str, description: str) -> None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        command = [os.environ["TERA_PATH"], "**/*", template, description, str(Path(folder) / name)]
        subprocess.run(command, cwd=ROOT / "acados_template" / "c_templates_tera", check=True)

    acados_template.acados_ocp_solver.render_template = render
    module: ModuleType = acados_template
    return module


def _write_solver(sizes: Sizes) -> None:
    """The problem's shape alone: the template takes only CasADi expressions for constraints, so each function is
    a placeholder of the right size, and `native/acados/callbacks.c` binds the collocation step in its place."""
    import casadi as ca
    import numpy as np

    template = import_template()
    ocp = template.AcadosOcp()
    x, u = ca.SX.sym("x", sizes.nx + sizes.ncarried), ca.SX.sym("u", sizes.ns * sizes.nu - sizes.ncarried)
    ocp.model.name, ocp.model.x, ocp.model.u = "ocp", x, u
    ocp.model.disc_dyn_expr = x
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    ocp.model.cost_expr_ext_cost = ocp.model.cost_expr_ext_cost_e = x[0]

    constraints = ocp.constraints
    constraints.x0 = np.zeros(x.numel())
    constraints.idxbu = np.arange(u.numel())
    constraints.lbu, constraints.ubu = -np.ones(u.numel()), np.ones(u.numel())
    for suffix, rows in (("", sizes.nrow), ("_e", sizes.ne)):
        if rows:
            setattr(ocp.model, f"con_h_expr{suffix}", ca.repmat(x[0], rows))
            setattr(constraints, f"idxsh{suffix}", np.arange(rows))
            for field in ("lh", "uh"):
                setattr(constraints, field + suffix, np.zeros(rows))
            for field in ("zl", "zu", "Zl", "Zu"):
                setattr(ocp.cost, field + suffix, np.zeros(rows))

    ocp.dims.N, ocp.solver_options.tf = 2, 2.0
    options = ocp.solver_options
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"  # an iteration a call, so that the caller globalises and keeps time
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.hessian_approx = "GAUSS_NEWTON"  # the cost's callback supplies the whole Hessian
    ocp.code_export_directory = str(Path.cwd())
    template.AcadosOcpSolver.generate(ocp, json_file="ocp.json")


if __name__ == "__main__":
    _write_solver(Sizes(**json.loads(sys.argv[1])))
