"""Lends the host's files to the containers' user, and gives them back.

Docker makes a missing `runs/` as root, and compose cannot learn who started it, so this much needs root. It runs in a
container with no network, and never loads a model.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...shared.errors import InputError
from ...shared.logs import to_stderr
from ...shared.protocol import keys

Owner = tuple[int, int]


def owner(path: Path) -> Owner:
    status = path.stat()
    return status.st_uid, status.st_gid


def host_user(runs: Path, project: Path) -> Owner:
    return owner(runs) if owner(runs)[0] else owner(project)


def new_run_folder(runs: Path, scenario: str, host: Owner) -> Path:
    from ..run.run_folder import dated_folder

    path = Path(scenario)
    with _explained("start a run in runs/"):
        _adopt(runs, host)
        return dated_folder(runs, path.parent.name if path.name == "scenario.toml" else path.stem)


def _give(folder: Path, to: Owner) -> None:
    """The folder and the files in it. It follows no link, for the roles can write there."""
    with _explained(f"change the owner of {folder.name}"):
        for path in (folder, *folder.iterdir()):
            os.chown(path, *to, follow_symlinks=False)


def lend(folder: Path, user: Owner, host: Owner) -> None:
    """The roles write as its group. The host's user owns it already, and so can delete it even if all are killed."""
    _give(folder, user)
    with _explained(f"change the owner of {folder.name}"):
        os.chown(folder, host[0], user[1])
        folder.chmod(0o775)


def give_back(folder: Path, host: Owner) -> None:
    """A run that never began leaves nothing."""
    if any(folder.iterdir()):
        _give(folder, host)
        folder.chmod(0o755)
    else:
        folder.rmdir()


def lend_keys(folder: Path, copy: Path, user: Owner, host: Owner) -> None:
    """Copies the public keys, and the secrets of the two roles that run here. An empty folder gets new keys first."""
    with _explained("use keys/"):
        if not any(folder.iterdir()):
            _adopt(folder, host)
            keys.generate(folder, keys.ROLES)
            _give(folder, host)
            to_stderr("wrote new keys in keys/. The plant needs plant.key_secret, controller.key and monitor.key.")
        secrets = [folder / "controller.key_secret", folder / "monitor.key_secret"]
        for path in secrets:
            keys.read(path, "secret")
        copy.mkdir(exist_ok=True)
        for path in (*secrets, *folder.glob("*.key")):
            shutil.copy(path, copy)
        _give(copy, user)


def _adopt(folder: Path, host: Owner) -> None:
    """If Docker has just made it."""
    if owner(folder)[0] == 0 and not any(folder.iterdir()):
        os.chown(folder, *host)


@contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {action}: {error.strerror}. Keep it on a local disk that root can write.") from None
