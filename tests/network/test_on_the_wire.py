"""What really crosses the sockets, seen and disturbed by a proxy."""

import random
from collections import Counter
from pathlib import Path

import msgpack
import numpy as np
import pytest
from network_garbage import malformed
from network_processes import ANY_PORT, Proxy, generous, records, wait_for
from network_rig import ROLES

import etmpc

pytestmark = pytest.mark.realtime


def start_behind_proxies(lab, overrides):
    addresses, proxies, roles = {"controller": "", "monitor": lab.reserve()}, {}, {}
    for role in ROLES[: 1 + (overrides["trigger.mode"] == "etc")]:
        roles[role] = lab.role(role, overrides, addresses, "--once", bind=ANY_PORT)
        proxies[role] = lab.enter_context(Proxy(roles[role].says("ready")))
        addresses[role] = proxies[role].address
    roles["plant"] = lab.role("plant", overrides, addresses)
    return roles, proxies


def finish(lab, roles):
    for process in roles.values():
        process.ends()
    return etmpc.load_run(lab.folder / "run")


def tally(proxy):
    """(messages, bytes) in all, by link and by kind."""
    messages, sizes = Counter(), Counter()
    for role, inward, data in proxy.messages:
        for key in ("all", f"{role}->controller" if inward else f"controller->{role}", msgpack.unpackb(data)["kind"]):
            messages[key] += 1
            sizes[key] += len(data)
    return {key: (messages[key], sizes[key]) for key in messages}


def accounts(run):
    network = run.summary["network"]
    return {"all": network} | network["by_link"] | network["by_kind"]


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_a_proxy_counts_the_same_messages_and_bytes_as_the_summary(lab, mode):
    # Every update is over well before the end, so that no message is in flight when the controller exits.
    overrides = generous(mode, duration=1.3) | ({"trigger.threshold": 0.02} if mode == "etc" else {})
    roles, proxies = start_behind_proxies(lab, overrides)
    run, proxy = finish(lab, roles), proxies["controller"]
    assert tally(proxy) == {key: (count["messages"], count["bytes"]) for key, count in accounts(run).items()}
    assert run.summary["network"]["lost"] == 0
    if mode == "stc":
        crossed = [msgpack.unpackb(data) for *_, data in proxy.messages]
        plans = {m["t"]: m for m in crossed if m["kind"] == "plan"}
        made = records(run.folder, "controller", "plan")
        scheduled = {0, *(plan["t"] + round(plan["next_request"] * 1e9) for plan in made)}
        assert {m["v"] for m in crossed if m["kind"] in ("request", "plan")} == {2}
        assert len(plans) == run.summary["updates"] >= 2
        assert {m["t"] for m in crossed if m["kind"] in ("request", "plan")} <= scheduled
        assert {m["kind"] for m in crossed} == {"hello", "ready", "request", "plan", "bye"}
        assert proxy.commands == 0, "no heartbeat either"


def test_the_summary_accounts_for_what_the_emulated_network_did(lab):
    network = {"network.loss": 0.3, "network.duplication": 0.3, "network.outages": [[0, 0.1], [1.0, 99]]}
    roles, proxies = start_behind_proxies(lab, generous("stc", duration=1.5) | network)
    counted, seen = accounts(finish(lab, roles)), tally(proxies["controller"])
    inward, outward = counted["plant->controller"], counted["controller->plant"]
    assert seen["plant->controller"] == (inward["messages"], inward["bytes"])
    assert seen["controller->plant"][0] == outward["messages"] - outward["lost"] + outward["duplicated"]
    requests = [data for _, _, data in proxies["controller"].messages if msgpack.unpackb(data)["kind"] == "request"]
    assert inward["retries"] == len(requests) - len(set(requests)) > 0
    assert inward["lost"] > 0 and counted["plan"]["messages"] > 0


def test_ten_thousand_malformed_messages_to_each_process_change_no_input(lab):
    overrides = generous("etc", duration=5) | {"network.latency_budget": 1.0, "network.encoding": "plain"}
    roles, proxies = start_behind_proxies(lab, overrides)
    routes = {  # the proxy, the client and the direction
        "controller": (proxies["controller"], "monitor", True),
        "monitor": (proxies["monitor"], "plant", True),
        "plant": (proxies["controller"], "plant", False),
    }
    wait_for(lambda: records(lab.folder / "run", "plant", "plan"), "a plan")
    for role, (proxy, client, inward) in routes.items():
        crossed = (msgpack.unpackb(data) for *route, data in list(proxy.messages) if route == [client, inward])
        good = list({m["kind"]: m for m in crossed if m["kind"] not in ("hello", "ready")}.values())
        draw = random.Random(role)
        for _ in range(10):  # each goes ten times: making them is slower than dropping them
            proxy.inject(client, inward, [malformed(good, draw) for _ in range(100)] * 10)

    status = Path(f"/proc/{roles['monitor'].pid}")
    if status.exists():
        libraries = (status / "maps").read_text()
        assert "zmq" in libraries and not any(name in libraries for name in ("casadi", "acados", "numpy"))
        assert int((status / "status").read_text().partition("VmHWM:")[2].split()[0]) < 40 * 1024
    run = finish(lab, roles)
    assert {role: sum(causes.values()) for role, causes in run.summary["dropped"].items()} == dict.fromkeys(
        ROLES, 10_000
    )
    assert all(len(process.output.splitlines()) < 12 for process in roles.values())
    clean = etmpc.run("wall", out=lab.folder / "clean", virtual_time=True, overrides=overrides, report=False)
    assert run.summary["late_plans"] == 0
    np.testing.assert_array_equal(run.u, clean.u)
