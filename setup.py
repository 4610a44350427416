"""Bundles acados as `etmpc/_acados`, and tags the wheel for the platform of its binaries."""

import importlib.util
import shutil
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py


def rename_hpipm(libraries: Path) -> None:
    """CasADi ships another libhpipm.so, and the loader would hand either to whoever asks second."""
    old, new = "libhpipm.so", "libetmhp.so"  # equal lengths, so no offset in the binaries moves
    (libraries / old).rename(libraries / new)
    for library in (libraries / new, libraries / "libacados.so"):
        library.write_bytes(library.read_bytes().replace(f"{old}\0".encode(), f"{new}\0".encode()))


class BuildWithAcados(build_py):
    def run(self) -> None:
        super().run()
        spec = importlib.util.find_spec("acados")
        if spec is None or spec.origin is None:
            sys.exit("acados is missing from the build environment: install without --no-build-isolation")
        root = Path(__file__).parent if self.editable_mode else Path(self.build_lib)
        target = root / "etmpc" / "_acados"
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(Path(spec.origin).parent, target, ignore=shutil.ignore_patterns("__pycache__"))
        if sys.platform == "linux":
            rename_hpipm(target / "install" / "lib")


class PlatformDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class AnyPythonWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(distclass=PlatformDistribution, cmdclass={"build_py": BuildWithAcados, "bdist_wheel": AnyPythonWheel})
