"""Controls the Temperature Control Lab: the `tclab` package's emulator, or with --board the real one."""

import argparse
import random
import time
from pathlib import Path

import etmpc

try:
    import tclab
except ImportError:
    raise SystemExit("error: this example needs the lab's package. Install it: pip install tclab") from None

HALF_STEP = 0.3223 / 2  # K: a reading is rounded down to a whole step


def control(lab: tclab.TCLab, client: etmpc.LocalClient, duration: float, emulated: bool) -> None:
    period, started, hottest, certified = client.sample_period, time.monotonic(), 0.0, []
    for k in range(round(duration / period)):
        command = client.step(k * period, [lab.T1 + HALF_STEP, lab.T2 + HALF_STEP])
        certified.append(command.certified)
        lab.U1, lab.U2 = command.mean
        if emulated:
            lab.update((k + 1) * period)
            hottest = max(hottest, lab._H1, lab._H2)  # no sensor reads these
        else:
            time.sleep(max(started + (k + 1) * period - time.monotonic(), 0))
    print(f"temperature {lab.T1:.2f}\nsamples {len(certified)}\ncertified samples {sum(certified)}")
    if emulated:
        print(f"hottest heater {hottest:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", action="store_true", help="the real board. Untested: fit the model to it first")
    parser.add_argument("--no-tightening", action="store_true", help="ordinary MPC")
    parser.add_argument("--out", help="a folder for the run")
    parser.add_argument("--duration", type=float, default=600.0, help="in seconds")
    options = parser.parse_args()

    random.seed(0)  # of the emulator's noise
    overrides = {"solver.tightening": "none"} if options.no_tightening else {}
    client = etmpc.LocalClient(Path(__file__).parent, overrides=overrides, out=options.out)
    with client, tclab.TCLab() if options.board else tclab.TCLabModel(synced=False) as lab:
        if not options.board:
            lab.tlast = 0.0  # its clock would begin a moment after ours
        control(lab, client, options.duration, emulated=not options.board)


if __name__ == "__main__":
    try:
        main()
    except (etmpc.EtmpcError, RuntimeError) as error:  # the latter, if no board is found
        raise SystemExit(f"error: {error}") from None
