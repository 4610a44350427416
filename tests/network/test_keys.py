"""With keys, only listed clients are let in; without them, nothing listens beyond loopback."""

import shutil
import subprocess
import time

import msgpack
import pytest
import zmq
import zmq.auth
from network_processes import ANY_PORT, ETMPC, generous, records, wait_for
from network_rig import vector

import etmpc
from etmpc.shared.protocol import keys
from etmpc.shared.protocol.sockets import Sockets, check_bind


@pytest.fixture
def folder(tmp_path):
    keys.generate(tmp_path / "keys", keys.ROLES)
    return tmp_path / "keys"


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger = 0
    yield context
    context.destroy()


def test_keygen_writes_private_keys_for_the_owner_alone_and_replaces_none(cli, tmp_path):
    cli("keygen", "keys", umask=0)
    cli("keygen", "keys", "--name", "rig-2")
    written = {path.name: path.read_bytes() for path in (tmp_path / "keys").iterdir()}
    assert len(set(written.values())) == 8
    for name in (*keys.ROLES, "rig-2"):
        secret_path = tmp_path / "keys" / f"{name}.key_secret"
        public, secret = zmq.auth.load_certificate(secret_path)
        assert secret_path.stat().st_mode & 0o777 == 0o600
        assert zmq.curve_public(secret) == public
        assert zmq.auth.load_certificate(tmp_path / "keys" / f"{name}.key") == (public, None)
    assert "not replaced" in cli("keygen", "keys", status=2).stderr
    assert "cannot name a key" in cli("keygen", "keys", "--name", "../up", status=2).stderr
    assert written == {path.name: path.read_bytes() for path in (tmp_path / "keys").iterdir()}


@pytest.mark.parametrize("text", [None, "", f'public-key = "{"~" * 40}"\nsecret-key = "{"~" * 40}"'])
def test_a_missing_or_damaged_key_gets_a_clear_error(lab, folder, text):
    (folder / "plant.key_secret").unlink()
    if text is not None:
        (folder / "plant.key_secret").write_text(text)
    with pytest.raises(etmpc.InputError, match=r"plant\.key_secret.*etmpc keygen"):
        etmpc.Client(lab.reserve(), keys=folder, timeout=0.1)


def dealer(context, address, identity, server=None, pair=None):
    socket = context.socket(zmq.DEALER)
    socket.routing_id = identity
    if pair:
        socket.curve_serverkey = zmq.auth.load_certificate(server)[0]
        socket.curve_publickey, socket.curve_secretkey = pair
    socket.connect(address)
    return socket


@pytest.mark.realtime
def test_a_client_with_no_key_or_an_unlisted_one_gets_nothing_and_changes_nothing(lab, folder, context):
    """The intruders take the names of the true plant and monitor, in the middle of a run."""
    run, addresses = lab.run_external(generous("etc"), "--keys=keys")
    intruders = []
    with etmpc.Client(addresses["controller"], addresses["monitor"], keys=folder) as client:
        ready = client._session.endpoint.ready
        header, name = {"run": ready.run, "model": ready.model, "t": 10**12}, b"plant/%d" % ready.run
        forged = [vector(kind) | header for kind in ("hello", "request", "first measurement", "plan", "bye")]
        for role, identity in (("controller", name), ("controller", b"monitor"), ("monitor", name)):
            for pair in (None, zmq.curve_keypair()):
                intruders.append(dealer(context, addresses[role], identity, folder / f"{role}.key", pair))
                for message in forged:
                    intruders[-1].send(msgpack.packb(message), zmq.NOBLOCK)
        listed = zmq.auth.load_certificate(folder / "plant.key_secret")
        guests = [dealer(context, at, b"plant/7", folder / f"{role}.key", listed) for role, at in addresses.items()]
        for guest in guests:  # the same code is let in with a listed key
            guest.send(msgpack.packb(vector("hello")))
            assert guest.poll(30_000) and msgpack.unpackb(guest.recv())["kind"] == "ready"
        for k in range(81):  # to the first takeover
            command = client.step(k * 0.005, [0, 0])
            client.wait_until((k + 1) * 0.005)
        assert command.certified
    assert "refused a client" in run.ends()
    assert not any(intruder.poll(0) for intruder in intruders)
    assert [plan["t"] for plan in records(lab.folder / "run", "controller", "plan")] == [0]
    summary = etmpc.load_run(lab.folder / "run").summary
    assert summary["samples"] == 81 and not summary["dropped"]


@pytest.mark.parametrize("server_key", ["none", "another", "right"])
def test_a_client_with_keys_talks_only_to_the_holder_of_the_servers_key(folder, context, server_key):
    """So an impostor at the monitor's address gets no measurement, and one at the controller's can send no plan."""
    server = context.socket(zmq.ROUTER)
    if server_key != "none":
        right = zmq.auth.load_certificate(folder / "monitor.key_secret")
        server.curve_secretkey, server.curve_server = (right if server_key == "right" else zmq.curve_keypair())[1], True
    server.bind(ANY_PORT)
    heard, answered = [], []
    with Sockets("plant", folder) as plant:
        plant.connect(b"monitor", server.last_endpoint.decode(), b"plant/7")

        def exchange():
            plant.send(b"monitor", b"measurement")
            server.send_multipart([b"plant/7", b"plan"])
            heard.extend(server.recv_multipart() if server.poll(0) else [])
            answered.extend(plant.receive(0))
            return heard and answered

        if server_key == "right":
            wait_for(exchange, "an exchange")
            assert heard[:2] == [b"plant/7", b"measurement"] and answered[0] == (b"monitor", b"plan")
        else:
            until = time.monotonic() + 0.4
            wait_for(lambda: exchange() or time.monotonic() > until, "a while")
            assert not heard and not answered


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example", "192.0.2.1"])
def test_only_loopback_counts_as_safe(host):
    with pytest.raises(etmpc.InputError, match="--keys.*--insecure"):
        check_bind(f"tcp://{host}:1", has_keys=False, insecure=False)
    assert check_bind(f"{host}:1", True, False) == check_bind(f"{host}:1", False, True) == f"tcp://{host}:1"


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "[::1]", "localhost"])
def test_loopback_needs_no_keys(host):
    assert check_bind(f"tcp://{host}:1", False, False) == f"tcp://{host.replace('localhost', '127.0.0.1')}:1"


def test_the_commands_bind_loopback_by_default_and_more_only_with_keys_or_insecure(lab, folder):
    """Each runs in an empty network namespace of its own."""
    alone = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    if not shutil.which("unshare") or subprocess.run([*alone, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare, iproute2 and the right to make a network namespace")
    wide = "tcp://0.0.0.0:5570"
    refused = [["controller", "wall", "--bind"], ["monitor", "--bind"], ["run", "wall", "--controller"]]
    for process in [lab.start(*alone, *ETMPC, *command, wide) for command in refused]:
        assert "etmpc keygen" in process.ends(2)
    allowed = {(): "tcp://127.0.0.1:5570", ("--bind", wide, "--insecure"): wide, ("--bind", wide, "--keys=keys"): wide}
    started = {flags: lab.start(*alone, *ETMPC, "controller", "wall", *flags) for flags in allowed}
    assert {flags: process.says("ready") for flags, process in started.items()} == allowed
