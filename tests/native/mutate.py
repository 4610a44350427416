"""Breaks the certificate in one way after another, and fails if the tests here miss one that is not explained.

Arguments choose mutants by a part of their file's name or of their code.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from etmpc.controller.codegen.build import NATIVE

HERE = Path(__file__).parent
TESTS = ["tube", "verdicts", "hold", "corrected", "rules"]
UNUSED = ["variable", "parameter", "function", "but-set-variable", "const-variable"]
LENIENT = "".join(f'#pragma GCC diagnostic ignored "-Wunused-{kind}"\n' for kind in UNUSED)


def killer(file, old, new, first):
    """The first test that fails, or None."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(shutil.copytree(NATIVE, Path(folder, "native")), "certificate", file)
        text = source.read_text()
        if text.count(old) != 1:
            sys.exit(f"error: {old!r} is in {file} {text.count(old)} times. Bring mutants.toml up to date.")
        source.write_text(LENIENT + text.replace(old, new))
        tests = [HERE / f"test_{name}.py" for name in sorted(TESTS, key=lambda name: name != first)]
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=line", "--timeout=60", *tests]
        environment = os.environ | {"ETMPC_MUTANT_DIR": str(source.parents[1])}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if "CalledProcessError" in done.stdout:
        sys.exit(f"error: {file} does not compile with {new!r}. Bring mutants.toml up to date.")
    failed = [line.split()[1].split("::")[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
    return [*failed, "a crash"][0] if done.returncode else None


def main(chosen):
    killed, explained, missed = 0, 0, 0
    for file, table in tomllib.loads((HERE / "mutants.toml").read_text()).items():
        for old, new, *why in table["mutants"]:
            if chosen and not any(part in file or part in old for part in chosen):
                continue
            test = killer(f"{file}.c", old, new, table["first"])
            outcome = f"killed by {test}" if test else f"survives: {why[0]}" if why else "SURVIVES"
            print(f"{file}.c: {old} -> {new or 'nothing'}: {outcome}", flush=True)
            killed, explained, missed = (
                killed + bool(test),
                explained + bool(why and not test),
                missed + (not (test or why)),
            )
    print(f"{killed} killed, {explained} explained, {missed} missed")
    return missed > 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
