import os

from governor.probes.private_fifo import PrivateFifo


def test_only_folders_whose_makers_have_died_are_removed(tmp_path):
    (tmp_path / "governor-other").mkdir()
    (tmp_path / "governor-other/file").touch()
    (tmp_path / "governor-fifo-link").symlink_to(tmp_path / "governor-other")
    living, killed = PrivateFifo(0o666, str(tmp_path)), PrivateFifo(0o666, str(tmp_path))
    os.close(killed.lock)
    PrivateFifo(0o666, str(tmp_path)).remove()
    assert os.path.exists(living.path)
    living.remove()
    assert sorted(os.listdir(tmp_path)) == ["governor-fifo-link", "governor-other"]
    assert (tmp_path / "governor-other/file").exists()
