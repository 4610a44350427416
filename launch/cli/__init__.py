"""The `etmpc` command. A command imports its work only when it runs, so that --help is quick."""

import io
import os
import signal
import sys

import click

from ...shared.errors import EtmpcError
from . import parameters, results, roles, run, start

_INTERRUPTED = 130


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_InOrderOfUse, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="etmpc")
def etmpc() -> None:
    """Event- and self-triggered nonlinear MPC as a networked real-time service.

    \b
    See an example:   etmpc run arm
    Start your own:   etmpc new myplant

    A SCENARIO is a TOML file, a folder that holds scenario.toml, or the name of a built-in example.
    """


for _module in (start, run, parameters, results, roles):
    for _command in _module.COMMANDS:
        etmpc.add_command(_command)


def _hang_up(number: int, frame: object) -> None:
    """A terminal that closes sends it twice, and the second must not cut the summary short."""
    signal.signal(number, signal.SIG_IGN)
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:  # it was that terminal
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    raise KeyboardInterrupt


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin beside the loop
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, _hang_up)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name such as θ, on a terminal that lacks it
    try:
        sys.exit(etmpc.main(prog_name="etmpc", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except EtmpcError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(_INTERRUPTED)
