import contextlib
import os
import sys

import pytest

from governor.calibrate.workloads.framework import FrameworkWorkload


@pytest.fixture
def load():
    with contextlib.ExitStack() as stack:

        def load(kind, source, shapes=None, python=sys.executable, cpu=False):
            workload = FrameworkWorkload(python, kind, str(source), shapes or {}, cpu)
            return stack.enter_context(contextlib.closing(workload))

        yield load


@pytest.fixture
def torch_python():
    if not os.environ.get("GOVERNOR_TEST_TORCH_PYTHON"):
        pytest.skip("set GOVERNOR_TEST_TORCH_PYTHON to a Python that has torch and torchvision")
    return os.environ["GOVERNOR_TEST_TORCH_PYTHON"]
