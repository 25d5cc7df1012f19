import pytest

from governor.base.errors import GovernorError, InputError
from governor.base.names import BOARD_NAMES
from governor.board.catalog import CATALOG, steps_for
from governor.board.detect import detect, detect_name
from governor.board.kernel_files import RealFiles
from governor.board.undo.lock import AlreadyLockedError, StateLock, is_locked


def tree(root, files):
    for path, text in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(text)
    return RealFiles(root)


@pytest.mark.parametrize(
    ("compatible", "name"),
    [
        ("jetson-cv tegra210", "tx1"),
        ("p3449-0000-b00+p3448-0000-b00 jetson-nano tegra210", "nano"),
        ("p3542-0000+p3448-0003 tegra210", "nano"),
        ("p2771-0000 tegra186", "tx2"),
        ("p3509-0000+p3636-0001 tegra186", "tx2"),
        ("p3509-0000+p3668-0001 jetson-xavier-nx tegra194", "xavier-nx"),
        ("jetson-xavier tegra194", "agx-xavier"),
        ("p3768-0000+p3767-0003 tegra234 tegra23x", "orin-nano"),
        ("p3509-0000+p3767-0001-super tegra234", "orin-nx"),
        ("p3737-0000+p3701-0005 p3701-0005 tegra234", "agx-orin"),
        ("p4071-0000+p3834-0008 p3834-0008 tegra264", "thor"),
        ("storm tegra186", "tx2"),
        ("lightning tegra186", "tx2"),
        ("p9999-0000 tegra299", "tegra299"),
    ],
)
@pytest.mark.parametrize("place", ["proc/device-tree", "sys/firmware/devicetree/base"])
def test_boards_are_told_apart_by_their_compatible_entries(tmp_path, compatible, name, place):
    entries = "".join(f"nvidia,{entry}\0" for entry in compatible.split())
    assert detect_name(tree(tmp_path, {f"{place}/compatible": entries})) == name


@pytest.mark.parametrize("files", [{}, {"proc/device-tree/compatible": "raspberrypi,4-model-b\0brcm,bcm2711\0"}])
def test_another_machine_gets_one_message_that_points_to_the_simulator(tmp_path, files):
    with pytest.raises(GovernorError, match=r"No Jetson found.*governor demo"):
        detect(tree(tmp_path, files))


@pytest.mark.parametrize(
    ("files", "release"),
    [
        ({"etc/nv_tegra_release": "# R35 (release), REVISION: 3.1, GCID: 32827747, BOARD: t186ref\n# more"}, "R35.3.1"),
        ({"var/lib/dpkg/status": "Package: nvidia-l4t-core\nStatus: ok\nVersion: 32.7.6-20241104\n"}, "R32.7.6"),
        ({"var/lib/dpkg/status": "Package: nvidia-l4t-core\n\nPackage: zlib\nVersion: 1.2.11\n"}, None),
    ],
)
def test_the_release_comes_from_its_file_or_else_from_the_package(tmp_path, files, release):
    info = detect(tree(tmp_path, {"proc/device-tree/compatible": "nvidia,jetson-cv\0", **files}))
    assert (info.release, info.simulated) == (release, False)


def test_the_catalog_has_every_board_and_refuses_others():
    assert set(CATALOG) == set(BOARD_NAMES)
    assert steps_for("tx1", 204).emc_mhz == (204, 408, 665.6, 800, 1065.6, 1331.2, 1600)
    assert steps_for("tx1", 0) == steps_for("tx1", 204)
    with pytest.raises(InputError, match="tx2"):
        steps_for("tx3")


def test_the_lock_has_one_holder_at_a_time(state_dir):
    assert (is_locked(state_dir), state_dir.exists()) == (False, False)
    with StateLock(state_dir):
        assert is_locked(state_dir)
        with pytest.raises(AlreadyLockedError, match="already running"), StateLock(state_dir):
            pass
    assert not is_locked(state_dir)


def test_a_state_directory_that_cannot_be_made_is_one_message(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(GovernorError, match="--state-dir"), StateLock(tmp_path / "file" / "state"):
        pass
