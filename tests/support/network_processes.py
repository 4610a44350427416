"""Real processes and sockets, on loopback ports that the test itself holds."""

import contextlib
import json
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

NATIVE = Path(__file__).parents[2] / "controller" / "native"
ETMPC = [sys.executable, "-P", "-m", "etmpc"]
ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 40  # s


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return found


def settings(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


def generous(mode, **more):
    """`wall`, with a budget that a loaded machine keeps, and an update at least every second."""
    threshold = {"etc": 0.012, "stc": 0.06}[mode]
    return {"trigger.mode": mode, "trigger.threshold": threshold, "network.latency_budget": 0.4} | more


def records(folder, role, event):
    """Of a log that may be growing."""
    path = folder / f"{role}.jsonl"
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines if line.startswith(b'{"event":"%s"' % event.encode())]


def require_c_libraries():
    probe = subprocess.run(["cc", "-E", "-"], input=b"#include <zmq.h>\n#include <msgpack.h>", capture_output=True)
    if probe.returncode or not shutil.which("make"):
        pytest.skip("needs make, libzmq3-dev and libmsgpack-dev")


def build_c_plant(source, scratch):
    require_c_libraries()
    folder = shutil.copytree(source, scratch / "hardware")
    flags = "CFLAGS=-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all"
    subprocess.run(["make", "-B", "-C", folder, flags, f"NATIVE={NATIVE}"], check=True, capture_output=True)
    return folder / "plant"


def processes():
    """Of each live process: its id, its parent's, and its arguments."""
    table = subprocess.run(["ps", "-ww", "-eo", "pid=,ppid=,stat=,args="], capture_output=True, text=True, check=True)
    rows = [line.split() for line in table.stdout.splitlines()]
    return [(int(pid), int(parent), arguments) for pid, parent, state, *arguments in rows if state[0] != "Z"]


class Process(subprocess.Popen):
    def __init__(self, command, path):
        self._path = path
        with path.open("wb") as file:
            super().__init__(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=file, stderr=file, cwd=path.parent
            )

    @property
    def output(self):
        return self._path.read_text()

    def children(self):
        """The process id of each role that it has started."""
        return {args[args.index("etmpc") + 1]: pid for pid, parent, args in processes() if parent == self.pid}

    def says(self, start):
        """Waits for a line that starts so, and returns the rest of it."""

        def lines():
            ended, found = self.poll() is not None, [s for s in self.output.split("\n")[:-1] if s.startswith(start)]
            assert found or not ended, self.output
            return found

        return wait_for(lines, start)[0].removeprefix(start).strip()

    def ends(self, status=0):
        assert self.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output


class Lab(contextlib.ExitStack):
    """Ends all that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._count = folder, 0

    def start(self, *command):
        self._count += 1
        process = Process(command, self.folder / f"output-{self._count}.txt")
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def etmpc(self, *arguments):
        return self.start(*ETMPC, *arguments)

    def run(self, overrides, *flags, out="run"):
        return self.etmpc("run", "wall", *settings(overrides), f"--out={out}", "--no-report", *flags)

    def run_external(self, overrides, *flags):
        """Returns the run, and the address of each role that it printed."""
        run = self.run(overrides, "--external-plant", f"--controller={ANY_PORT}", f"--monitor={ANY_PORT}", *flags)
        run.says("waiting for the plant")
        addresses = {"controller": run.says("controller: ")}
        addresses["monitor"] = run.says("monitor: ") if overrides["trigger.mode"] == "etc" else self.reserve()
        return run, addresses

    def reserve(self):
        """A port that stays this test's while no role listens on it."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{holder.getsockname()[1]}"

    def role(self, name, overrides, addresses, *flags, bind=None):
        """Logs into the folder `run`."""
        scenario, controller = ["wall", *settings(overrides)], f"--controller={addresses['controller']}"
        own = {
            "controller": [*scenario, f"--bind={bind or addresses['controller']}"],
            "monitor": [controller, f"--bind={bind or addresses['monitor']}"],
            "plant": [*scenario, controller, f"--monitor={addresses['monitor']}"],
        }
        return self.etmpc(name, *own[name], "--out=run", *flags)


class Proxy(threading.Thread):
    """Relays TCP to a role and reads ZeroMQ's framing itself, so it sees all that crosses, control frames included."""

    def __init__(self, target):
        super().__init__(daemon=True)
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._streams, self._lock, self._open = {}, threading.Lock(), True
        self.messages = []
        """(client's role, whether it goes to the server, bytes)"""
        self.commands = 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._open = False
        self.join()
        for each in [self._listener, *self._streams]:
            each.close()

    def inject(self, role, inward, payloads):
        data = b"".join(b"\x02" + len(payload).to_bytes(8) + payload for payload in payloads)
        with self._lock:
            stream = next(s for s in self._streams.values() if s["client"].get("role") == role and s["in"] == inward)
            stream["to"].sendall(data)

    def run(self):
        while self._open:
            for source in select.select([self._listener, *self._streams], [], [], 0.02)[0]:
                with self._lock:
                    if source is self._listener:
                        self._accept()
                    elif source in self._streams:
                        self._relay(source)

    def _accept(self):
        near, client = self._listener.accept()[0], {}
        try:
            far = socket.create_connection(self._target)
        except ConnectionError:
            near.close()
            return
        for source, to in ((near, far), (far, near)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._streams[source] = {"to": to, "in": source is near, "client": client, "greeting": 64, "data": b""}

    def _relay(self, source):
        stream, data = self._streams[source], b""
        with contextlib.suppress(ConnectionError):
            data = source.recv(2**16)
            stream["to"].sendall(self._whole_frames(stream, data))
        if not data:
            for each in (source, stream["to"]):
                del self._streams[each]
                each.close()

    def _whole_frames(self, stream, data):
        whole = data[: stream["greeting"]]
        stream["greeting"] -= len(whole)
        rest = stream["data"] + data[len(whole) :]
        while len(rest) >= (head := 9 if rest and rest[0] & 2 else 2):
            if len(rest) < (end := head + int.from_bytes(rest[1:head])):
                break
            body = rest[head:end]
            if not rest[0] & 4:
                self.messages.append((stream["client"]["role"], stream["in"], body))
            elif not body.startswith(b"\x05READY"):
                self.commands += 1
            elif stream["in"]:
                stream["client"]["role"] = "plant" if b"plant/" in body else "monitor"
            whole, rest = whole + rest[:end], rest[end:]
        stream["data"] = rest
        return whole
