import os

from governor.probes.private_fifo import PrivateFifo


def test_only_folders_whose_makers_have_died_are_removed(tmp_path):
    (tmp_path / "governor-other").mkdir()
    (tmp_path / "governor-other/file").touch()
    (tmp_path / "governor-fifo-link").symlink_to(tmp_path / "governor-other")
    living, killed = PrivateFifo(str(tmp_path), 0o666), PrivateFifo(str(tmp_path), 0o666)
    os.close(killed.lock)
    PrivateFifo(str(tmp_path), 0o666).remove()
    assert os.path.exists(living.path)
    living.remove()
    assert sorted(os.listdir(tmp_path)) == ["governor-fifo-link", "governor-other"]
    assert (tmp_path / "governor-other/file").exists()
