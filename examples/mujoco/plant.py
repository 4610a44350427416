"""Controls a cart-pole that MuJoCo simulates: in this process, or with --connect in real time."""

import argparse
from pathlib import Path

import numpy as np

import etmpc

try:
    import mujoco
except ImportError:
    raise SystemExit('error: this example needs MuJoCo. Install it: pip install "mujoco>=3"') from None

HERE = Path(__file__).parent
SENSOR_STEPS = np.array([1e-4, 2e-4, 1e-3, 2e-3])  # m, rad, m/s, rad/s


class CartPole:
    def __init__(self) -> None:
        self.model = mujoco.MjModel.from_xml_string((HERE / "cart_pole.xml").read_text())
        self.data = mujoco.MjData(self.model)
        self.top_speed = self.top_angle = 0.0

    def read_sensors(self) -> list[float]:
        state = np.concatenate([self.data.qpos, self.data.qvel])
        return list(SENSOR_STEPS * np.round(state / SENSOR_STEPS))

    def hold(self, force: list[float], seconds: float) -> None:
        steps = max(round(seconds / 0.001), 1)
        self.model.opt.timestep, self.data.ctrl = seconds / steps, force
        for _ in range(steps):
            mujoco.mj_step(self.model, self.data)
            self.top_speed = max(self.top_speed, abs(self.data.qvel[0]))
            self.top_angle = max(self.top_angle, abs(self.data.qpos[1]))


def control(client: etmpc.Client, duration: float) -> None:
    plant, period = CartPole(), client.sample_period
    certified = []
    for k in range(round(duration / period)):
        command = client.step(k * period, plant.read_sensors()[: len(client.outputs)])
        certified.append(command.certified)
        plant.hold(command.mean, period)
        client.wait_until((k + 1) * period)
    print(f"position {plant.data.qpos[0]:.4f}")
    print(f"top speed {plant.top_speed:.6f}")
    print(f"top angle {plant.top_angle:.6f}")
    print(f"samples {len(certified)}")
    print(f"certified samples {sum(certified)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connect", action="store_true", help="to `etmpc run mujoco --external-plant`")
    parser.add_argument("--controller", default="tcp://127.0.0.1:5570")
    parser.add_argument("--monitor", default="tcp://127.0.0.1:5571")
    parser.add_argument("--no-tightening", action="store_true", help="ordinary MPC, in this process")
    parser.add_argument("--encoders", action="store_true", help="read no speeds: the example mujoco-encoders")
    parser.add_argument("--feedback", action="store_true", help="correct the input at each sample, in this process")
    parser.add_argument(
        "--outage", type=float, nargs=2, metavar=("START", "END"), help="of the network, in this process"
    )
    parser.add_argument("--out", help="a folder for the run, or with --connect for the plant's log")
    parser.add_argument("--duration", type=float, default=7.0, help="in seconds")
    options = parser.parse_args()
    overrides: dict[str, object] = {"solver.tightening": "none"} if options.no_tightening else {}
    overrides |= {"feedback.enabled": True} if options.feedback else {}
    overrides |= {"network.outages": [options.outage]} if options.outage else {}
    if options.connect and overrides:
        parser.error(f"with --connect, give the controller --set {next(iter(overrides))}=... instead")

    scenario = HERE.with_name("mujoco-encoders") if options.encoders else HERE
    if options.connect:
        client = etmpc.Client(options.controller, options.monitor, out=options.out, scenario=scenario)
    else:
        client = etmpc.LocalClient(scenario, overrides=overrides, out=options.out)
    with client:
        control(client, options.duration)


if __name__ == "__main__":
    try:
        main()
    except etmpc.EtmpcError as error:
        raise SystemExit(f"error: {error}") from None
