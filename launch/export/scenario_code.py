"""A scenario as C: the controller's settings, and the sensor side's."""

from ctypes import c_void_p
from itertools import accumulate

from ...controller.estimator import bounds_of
from ...controller.solver.solver import Solver
from ...shared.scenario.sensing import Sensing
from ...shared.scenario.setup import Setup
from .c_text import Code, array, initialiser

_INCLUDES = '#include <math.h>\n\n#include "etmpc_scenario.h"\n'


def sizes_header(setup: Setup) -> str:
    problem = setup.problem
    sizes = {
        "STATES": len(problem.states),
        "INPUTS": len(problem.inputs),
        "PARAMETERS": len(problem.parameters),
        "READINGS": len(problem.outputs or problem.states),
        "SAMPLE_NS": setup.scenario.sample_ns,
    }
    return "".join(f"#define ETMPC_{name} {size}\n" for name, size in sizes.items())


def controller_code(solver: Solver) -> str:
    settings, fields = solver.settings, {}
    for name, kind, *_ in settings._fields_:
        if kind is not c_void_p:
            fields[name] = getattr(settings, name)
        elif (values := settings.arrays.get(name)) is not None:
            fields[name] = array(values.ravel().tolist(), "int" if values.dtype.kind == "i" else "double")
    return f"{_INCLUDES}\nconst EtmpcSettings ETMPC_SETTINGS = {initialiser(fields)};\n"


def sensor_code(setup: Setup) -> str:
    problem = setup.problem
    variables = {"states": problem.states, "inputs": problem.inputs, "readings": problem.outputs or problem.states}
    names = {key: [v.name for v in group] for key, group in variables.items()} | {"parameters": problem.parameters}
    described = {key: array([*group, Code("NULL")], "char *const") for key, group in names.items()}
    described |= {
        "initial_state": array(setup.scenario.plant.initial_state),
        "fallback": array([*setup.fallback_input, 0]),
    }
    options = {"states": len(problem.states), "inputs": len(problem.inputs), "model": problem.identity}
    options |= {
        "holds": setup.scenario.plant.hold,
        "estimator": Code("sensing_estimator()" if setup.sensing else "NULL"),
    }
    return (
        f"{_INCLUDES}{_sensing_code(setup.sensing) if setup.sensing else ''}\n"
        f"const EtmpcScenario ETMPC_SCENARIO = {initialiser({'name': problem.name, **described})};\n\n"
        "EtmpcSensorOptions etmpc_scenario_sensor(void)\n"
        f"{{\n    return (EtmpcSensorOptions){initialiser(options)};\n}}\n"
    )


def _sensing_code(sensing: Sensing) -> str:
    signals, bounds = sensing.signals.points, bounds_of(sensing)
    points = [list(map(float, point)) for signal in signals for point in signal] or [[0, 0]]
    fields = {
        "bounds": bounds | {"period": sensing.scenario.plant.sample_period},
        "identity": sensing.identity(sensing.allowed),
        "has_outputs": sensing.has_outputs,
        "allowed": sensing.allowed,
        "overrun": sensing.overruns,
        "range": sensing.ranges,
        "signal_start": [0, *accumulate(map(len, signals))],
        "signal_points": Code(f"(const double[][2]){initialiser(points)}"),
    }
    return f'#include "estimator/sensing.h"\n\nconst Sensing SENSING = {initialiser(fields)};\n'
