"""Fixtures with real Triton. Import those that you use into a conftest.py."""

import os

import pytest

from governor.base.errors import GovernorError
from governor.sim.edge_link import EdgeLink
from governor.sim.edge_process import EdgeProcess


@pytest.fixture(scope="session")
def triton_python():
    python = os.environ.get("GOVERNOR_TEST_TRITON_PYTHON")
    if not python:
        pytest.skip("set GOVERNOR_TEST_TRITON_PYTHON to a Python that has nvidia-pytriton")
    return python


@pytest.fixture(scope="module")
def edge_link():
    try:
        link = EdgeLink()
    except GovernorError as error:
        pytest.skip(str(error))
    with link:
        yield link


@pytest.fixture(scope="module")
def _triton(triton_python, edge_link):
    with EdgeProcess(triton_python, "--echo", host=edge_link.edge_host, prefix=edge_link.edge) as server:
        yield server


@pytest.fixture
def triton(_triton, edge_link):
    """A healthy Triton with `resnet152` and `echo`, over `edge_link`. The test runs on the device's side."""
    _triton.start()
    _triton.thaw()
    edge_link.set_cut(False)
    edge_link.set_rate(1000)
    with edge_link.on_device():
        yield _triton
