"""Which tests are slow, which of those run on every Python, and which start first."""

from collections import Counter

import pytest

# Files that take long for their few tests. One that started last would keep the run waiting on one core.
FIRST = (
    "tests/service/",
    "tests/test_guides.py",
    "tests/sim/bench/",
    "tests/offload/test_triton.py",
    "tests/test_packaging.py",
    "tests/released/",
    "tests/test_real_model.py",
)
# Between them: the event loop, signals, the socket, a mount, the client's threads and forks, and each command.
EVERY_PYTHON = (
    "tests/cli/test_holding.py",
    "tests/cli/test_sim.py::test_shell_tools_see_the_kernels_behaviour",
    "tests/daemon/socket/test_protocol.py",
    "tests/daemon/test_lifecycle.py",
    "tests/fleet/live/test_broker.py",
    "tests/released/test_programs.py::test_todays_commands_keep_every_json_key_and_exit_status",
    "tests/released/test_programs.py::test_doctor_and_restore_keep_their_json_keys_on_a_board",
    "tests/test_client_live.py",
    "tests/test_packaging.py::test_an_installed_copy_runs_the_demo[wheel]",
)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have the most tests


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # A test that starts a daemon or a mount pays a second or more for it, so it needs no marker to be slow.
        if "spawn" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        if item.nodeid.startswith(EVERY_PYTHON):
            item.add_marker(pytest.mark.every_python)

    slow_tests = Counter(item.path for item in items if item.get_closest_marker("slow"))

    def place(item):
        listed = next((index for index, start in enumerate(FIRST) if item.nodeid.startswith(start)), len(FIRST))
        return listed, -slow_tests[item.path]

    items.sort(key=place)
