import os
import shutil
from pathlib import Path

import pytest

from governor.base.errors import InputError
from governor.calibrate.measure import Measurement
from governor.calibrate.resume import Journal
from governor.model.clocks import Clocks
from governor.model.profile import Point, Setup

SETUP = Setup(model="net", board="tx1", origin="measured", power_mode="MAXN", runtime="live application")


def measurement(gpu_mhz):
    point = Point(emc_mhz=1600, gpu_mhz=gpu_mhz, cpu_mhz=1734, latencies_ms=[10.5], power_w=4)
    return Measurement(asked=point.clocks, point=point, busy=[(1, 2)], idle=[])


@pytest.fixture
def path(state_dir):
    journal = Journal(state_dir, SETUP)
    journal.add(measurement(998.4))
    journal.add(measurement(76.8))
    return journal.path


def test_a_line_cut_off_by_a_crash_is_dropped_and_the_sweep_goes_on(state_dir, path):
    path.write_text(path.read_text()[:-20])
    journal = Journal(state_dir, SETUP)
    assert journal.resume() == [measurement(998.4)]
    journal.add(measurement(307.2))
    assert Journal(state_dir, SETUP).resume() == [measurement(998.4), measurement(307.2)]


def test_a_fresh_sweep_keeps_the_old_points_until_it_has_one_of_its_own(state_dir, path):
    fresh = Journal(state_dir, SETUP)
    assert len(Journal(state_dir, SETUP).resume()) == 2
    fresh.add(measurement(307.2))
    assert Journal(state_dir, SETUP).resume() == [measurement(307.2)]


@pytest.mark.parametrize("field", ["release", "power_mode", "runtime", "power_source", "compute"])
def test_points_of_another_setup_are_refused(state_dir, path, field):
    with pytest.raises(InputError, match=f"{field.replace('_', ' ')} .* not 'cpu'. Leave out --resume"):
        Journal(state_dir, SETUP.model_copy(update={field: "cpu"})).resume()


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "version"), ("nonsense\n", "damaged"), ("[]\n", "damaged"), ('{"version": 3}\n', "Upgrade")],
)
def test_a_damaged_or_later_file_is_refused(state_dir, path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        Journal(state_dir, SETUP).resume()


def test_a_state_directory_that_belongs_to_root_gives_way_to_the_users_own(state_dir, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    assert Journal(state_dir, SETUP).path == tmp_path / "home/governor/sweeps/tx1/net.jsonl"


def test_version_1_files_keep_opening(state_dir, path):
    shutil.copy(Path(__file__).with_name("unfinished-v1.jsonl"), path)
    (kept,) = Journal(state_dir, SETUP).resume()
    assert (kept.asked, kept.point.clocks) == (Clocks(1600, 998.4, 1734), Clocks(1600, 921.6, 1734))
    assert kept.lag is None
    assert (kept.point.latencies_ms, kept.busy) == ([229.5, 231.25], [(1797730000.25, 1797730002.5)])
