"""docs/protocol.md and its vectors, against the code."""

import re
import typing

import msgpack
import msgspec
import pytest
from network_rig import MS, ROOT, VECTORS, plain, vector

from etmpc.monitor.role import Monitor
from etmpc.plant_sim.client.endpoint import Endpoint
from etmpc.shared import limits
from etmpc.shared.logs import discard
from etmpc.shared.protocol import wire
from etmpc.shared.spline import Spline

DOC = (ROOT / "docs" / "protocol.md").read_text()
KINDS = {kind.__name__.lower(): kind for kind in typing.get_args(wire.AnyMessage)}
READY = wire.decode(msgpack.packb(vector("ready")), None)


def named(entries):
    return pytest.mark.parametrize("entry", entries, ids=[entry["name"] for entry in entries])


@named(VECTORS["conversation"] + VECTORS["operation"])
def test_a_vector_means_the_same_to_both_libraries(entry):
    data = bytes.fromhex(entry["hex"])
    assert msgpack.unpackb(data) == entry["message"]
    assert plain(wire.decode(data, READY.model)) == entry["message"]


def test_the_vectors_cover_every_kind_and_this_version():
    assert {entry["message"]["kind"] for entry in VECTORS["conversation"] + VECTORS["operation"]} == set(KINDS)
    assert VECTORS["version"] == wire.VERSION
    assert f"version {wire.VERSION}" in DOC.splitlines()[0]
    assert f"{limits.MESSAGE_BYTES // 2**20} MiB" in DOC


def test_the_plant_and_the_monitor_hold_the_documented_conversation():
    plant, monitor, peer = Endpoint(READY, discard, READY.fallback), Monitor(discard), wire.plant_peer(READY.run)
    monitor.receive(wire.CONTROLLER, wire.encode(READY), 0)
    said = []
    for entry in VECTORS["conversation"][2:]:
        message, data = entry["message"], bytes.fromhex(entry["hex"])
        if message["kind"] == "measurement":
            said += plant.step(message["t"], message["y"], 0)
        elif message["kind"] == "bye":
            said += plant.finish()[:1]
        sender = peer if entry["from"] == "plant" else entry["from"].encode()
        if entry["to"] == "monitor":
            said += monitor.receive(sender, data, 0)
        elif entry["to"] == "plant":
            plant.receive(sender, data, MS, 0)
    expected = [(e["to"], e["message"]) for e in VECTORS["conversation"][2:] if e["from"] != "controller"]
    assert [(to.decode().partition("/")[0], plain(message)) for to, message in said] == expected
    assert plant.drops.total == monitor.drops.total == 0


@named(VECTORS["bad_requests"])
def test_a_bad_vector_is_dropped_for_its_cause(entry):
    with pytest.raises(wire.BadMessage, match=entry["cause"]):
        wire.check_sample(wire.decode(bytes.fromhex(entry["hex"]), READY.model), READY)


@pytest.mark.parametrize("point", VECTORS["spline_values"], ids=lambda point: str(point["t"]))
def test_the_spline_vector(point):
    spline = msgspec.convert(VECTORS["spline"], Spline)
    if point["values"] is None:
        with pytest.raises(ValueError, match="outside"):
            spline.at(point["t"])
    else:
        assert spline.at(point["t"]) == pytest.approx(point["values"], abs=1e-12)


def test_key_order_unknown_keys_and_narrow_numbers_do_not_matter():
    request = vector("request", y=[0.5, 2.0])
    loose = dict(reversed(request.items())) | {"y": [0.5, 2], "note": {"any": ["thing"]}}
    assert plain(wire.decode(msgpack.packb(loose, use_single_float=True), READY.model)) == request


def documented_keys(heading):
    section = re.search(rf"^#+ {heading}\n(.*?)^#", DOC, re.MULTILINE | re.DOTALL)[1]
    return {key for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for key in re.findall(r"`(\w+)`", cell)}


@pytest.mark.parametrize("kind", KINDS)
def test_the_page_lists_every_key(kind):
    inherited = documented_keys("`prediction`") if kind == "plan" else set()
    listed = documented_keys("Every message") | inherited | documented_keys(f"`{kind}`")
    assert listed == {"kind", *KINDS[kind].__struct_fields__}


def test_the_bytes_on_the_page_are_the_hello():
    assert msgpack.unpackb(bytes.fromhex(re.search(r"```hex\n(.*?)```", DOC, re.DOTALL)[1])) == vector("hello")
