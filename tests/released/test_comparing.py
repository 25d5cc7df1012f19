"""The comparisons must be able to fail."""

from tests.released.comparing import lost_keys, lost_values


def test_a_lost_key_or_a_new_type_is_found_at_any_depth():
    then = {"holds": [{"id": 1, "p99_ms": 2.5}], "notes": ["a"], "clocks": {"emc_mhz": 408}}
    assert not lost_keys(
        then, {"holds": [{"id": 2, "p99_ms": 3, "fps": None}], "notes": [], "clocks": {"emc_mhz": 1.5}}
    )
    assert lost_keys(then, {"holds": [{"id": "1"}], "clocks": None}) == {
        ".holds[].id is no longer a number",
        ".holds[].p99_ms",
        ".notes",
        ".clocks is no longer a dict",
    }
    assert lost_keys(then["holds"], [{"id": 1, "p99_ms": None}]) == {"[].p99_ms is no longer a number"}
    assert lost_keys(then, {**then, "holds": []}) == {".holds is empty"}


def test_a_changed_value_is_found_and_an_added_one_is_not():
    assert not lost_values({"a": [{"b": 1}]}, {"a": [{"b": 1, "c": 2}]})
    assert lost_values({"a": [{"b": 1}], "c": [1]}, {"a": [{}], "c": []}) == {
        ".a[].b was 1 and is None",
        ".c was [1] and is []",
    }
