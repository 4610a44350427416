"""A cart for the example `wall`, on the Python client. To drive a machine, replace `Cart`."""

import argparse

import etmpc

WIND = 0.01  # m/s², toward the wall. bounds.disturbance is 0.02, and holding the input counts against it too.


class Cart:
    position = speed = furthest = 0.0

    def read_sensors(self) -> list[float]:
        return [self.position, self.speed]

    def hold(self, u: list[float], seconds: float) -> None:
        self.position += (self.speed + (u[0] + WIND) * seconds / 2) * seconds
        self.speed += (u[0] + WIND) * seconds
        self.furthest = max(self.furthest, self.position)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--controller", default="tcp://127.0.0.1:5570")
    parser.add_argument("--monitor", default="tcp://127.0.0.1:5571")
    parser.add_argument("--keys", help="a folder from etmpc keygen")
    parser.add_argument("--duration", type=float, default=8.0, help="in seconds")
    options = parser.parse_args()

    cart = Cart()
    with etmpc.Client(options.controller, options.monitor, keys=options.keys) as client:
        period = client.sample_period
        for k in range(round(options.duration / period)):
            command = client.step(k * period, cart.read_sensors())
            cart.hold(command.mean, period)
            client.wait_until((k + 1) * period)
    print(f"position {cart.position:.4f}\nfurthest {cart.furthest:.4f}")


if __name__ == "__main__":
    try:
        main()
    except etmpc.EtmpcError as error:
        raise SystemExit(f"error: {error}") from None
