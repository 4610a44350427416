"""`python -m paper`, which `make paper` runs. docs/sweeps.md lists what it writes."""

import shutil
import sys
import tempfile
from pathlib import Path

import click

from etmpc import EtmpcError

from . import arm, comparisons, linear
from .studio import Studio

_ROOT = Path(__file__).parents[1]


@click.command()
@click.option("--out", type=click.Path(path_type=Path), help="Default: build/paper, and the README's picture too.")
@click.option("--quick", is_flag=True, help="Coarse grids and PNG only, to check that it works.")
def main(out: Path | None, quick: bool) -> None:
    """Redraw the paper's figures and its table."""
    folder = out or _ROOT / "build" / "paper"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="etmpc-paper-") as scratch:
            studio = Studio(folder, Path(scratch), quick)
            for part in (linear, arm, comparisons):
                part.draw(studio)
        if out is None and not quick:
            shutil.copyfile(folder / "arm.png", _ROOT / "docs" / "images" / "arm.png")
    except (EtmpcError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
