import errno
import os

import pytest

from governor.base import places
from governor.base.errors import GovernorError, InputError
from governor.base.files import read_text, write_atomic
from governor.store.config import Config, load_config


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "governor.toml"
    path.write_bytes("# für die Kamera\r\nemc_floor_mhz = 665.6\r\n".encode(encoding))
    assert load_config(path).emc_floor_mhz == 665.6


def test_the_installed_config_means_the_defaults_even_when_uncommented(tmp_path):
    shipped = places.shipped_data_dir().parent / "systemd/governor.toml"
    assert load_config(shipped) == Config()
    path = tmp_path / "governor.toml"
    path.write_text(
        "\n".join(line.lstrip("# ") for line in shipped.read_text().splitlines() if "=" in line or "[" in line)
    )
    assert load_config(path).control.power_budget_w == 5


def test_unreadable_text_is_refused_with_its_cause(tmp_path):
    path = tmp_path / "text"
    with pytest.raises(InputError, match="No such file"):
        read_text(path, 100)
    path.write_bytes(b"ok\nf\xfcr")
    with pytest.raises(InputError, match="line 2"):
        read_text(path, 100)
    with pytest.raises(InputError, match="limit"):
        read_text(path, 3)


def test_a_full_disk_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    path = tmp_path / "kept/file"
    write_atomic(path, "old")

    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GovernorError, match=r"No space left.*Free some space"):
        write_atomic(path, "new")
    assert [(found.name, found.read_text()) for found in path.parent.iterdir()] == [("file", "old")]


def test_a_json_key_given_twice_is_refused(tmp_path):
    path = tmp_path / "config.json"
    path.write_text('{"percentile": 99, "percentile": 50}')
    with pytest.raises(InputError, match="'percentile' is given twice"):
        load_config(path)
