import pytest
from network_processes import Lab
from network_rig import solver_for


@pytest.fixture(scope="session")
def compiled():
    """So that no process compiles while a test waits for it."""
    solver_for({})


@pytest.fixture
def lab(tmp_path, compiled):
    with Lab(tmp_path) as lab:
        yield lab
