"""Whatever version 0.1.0 offered is still there. Anything may be added."""

import json
from pathlib import Path

import msgpack
import pytest
import released_surface as surface

import etmpc
from etmpc.launch.cli import etmpc as group
from etmpc.shared.protocol import wire
from etmpc.shared.scenario.scenario import known_keys

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())
VECTORS = json.loads((HERE / "protocol-vectors.json").read_text())


def positional(parameters):
    return [p["name"] for p in parameters if p["kind"].startswith("POSITIONAL")]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_still_binds(name):
    old, new = RELEASED["signatures"][name], surface.signatures()[name]
    assert positional(new)[: len(positional(old))] == positional(old)
    today = {p["name"]: p for p in new}
    for parameter in old:
        now = today.pop(parameter["name"])
        assert now["kind"] in (parameter["kind"], "POSITIONAL_OR_KEYWORD")
        assert parameter["default"] in (None, now["default"])
    assert all(p["default"] is not None or p["kind"].startswith("VAR") for p in today.values())


def test_the_public_names_keep_their_members():
    made = {
        "Model": etmpc.Model("m"),
        "Run": etmpc.load_run(HERE.parent / "report" / "stored" / "format-1"),
        "Solution": etmpc.solve("wall"),
    }
    for name, members in RELEASED["members"].items():
        assert name in etmpc.__all__
        assert set(members) <= set(surface.members(made.get(name, getattr(etmpc, name)))), name
    assert issubclass(etmpc.InputError, etmpc.EtmpcError) and issubclass(etmpc.InputError, ValueError)
    assert (etmpc.EtmpcError.exit_status, etmpc.InputError.exit_status) == (1, 2)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    old, new = RELEASED["commands"][name], surface.commands(group)[name]
    count = len(old["arguments"])
    assert new["arguments"][:count] == old["arguments"]
    assert not any(required for _, required in new["arguments"][count:])
    assert {flag: new["flags"].pop(flag, None) for flag in old["flags"]} == old["flags"]
    assert not any(flag["required"] for flag in new["flags"].values())


def test_the_scenario_keeps_its_keys():
    assert set(RELEASED["scenario_keys"]) <= set(known_keys())


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_output_keeps_its_keys_and_their_types(cli, command):
    old, new = RELEASED["json"][command], surface.json_types(cli(*command.split()).stdout)
    assert set(old) <= set(new)
    assert {key: new[key] for key in old if old[key]} == {key: kind for key, kind in old.items() if kind}


@pytest.mark.parametrize("entry", VECTORS["conversation"], ids=lambda entry: entry["name"])
def test_a_released_message_means_what_it_did(entry):
    again = msgpack.unpackb(wire.encode(wire.decode(bytes.fromhex(entry["hex"]), None)))
    assert {key: again.get(key) for key in entry["message"]} == entry["message"]


@pytest.mark.parametrize("entry", VECTORS["bad_requests"], ids=lambda entry: entry["name"])
def test_a_released_bad_request_is_still_dropped(entry):
    ready = wire.decode(bytes.fromhex(next(v["hex"] for v in VECTORS["conversation"] if v["name"] == "ready")), None)
    with pytest.raises(wire.BadMessage, match=entry["cause"]):
        wire.check_sample(wire.decode(bytes.fromhex(entry["hex"]), ready.model), ready)
