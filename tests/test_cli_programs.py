"""The traced steps that the commands keep on disk."""

import dataclasses

import numpy as np
import pytest

import jaxflex as jf
from jaxflex.cli import programs
from jaxflex.inference.compiling import quickly_compiled

TRACES = []


def scaled(plate, values, power):
    TRACES.append(power)
    return dataclasses.replace(plate), {"values": values**power, "name": f"power {power}"}


def traces_in_a_new_run(folder, values, power):
    TRACES.clear()
    with programs.kept_in(folder):
        plate, found = quickly_compiled(scaled)(jf.Plate(moho_depth=20e3), values, power)
    assert plate.moho_depth == 20e3
    assert found["name"] == f"power {power}"
    assert found["values"].dtype == values.dtype
    np.testing.assert_allclose(found["values"], values**power)
    return len(TRACES)


def test_a_step_is_traced_again_only_if_more_than_its_numbers_changed(tmp_path, monkeypatch):
    values = np.arange(3.0)
    assert traces_in_a_new_run(tmp_path, values, 2) == 1
    assert traces_in_a_new_run(tmp_path, values + 1, 2) == 0
    assert traces_in_a_new_run(tmp_path, values, 3) == 1
    assert traces_in_a_new_run(tmp_path, values[:2], 2) == 1
    assert traces_in_a_new_run(tmp_path, values.astype(np.float32), 2) == 1
    monkeypatch.setattr(programs, "_code", lambda: b"another release")
    assert traces_in_a_new_run(tmp_path, values, 2) == 1


@pytest.mark.parametrize("damage", [lambda entry: entry[:100], lambda entry: entry[:99] + b"wrong" + entry[104:]])
def test_a_damaged_entry_is_replaced(tmp_path, damage):
    traces_in_a_new_run(tmp_path, np.arange(3.0), 2)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [traces_in_a_new_run(tmp_path, np.arange(3.0), 2) for _ in range(2)] == [1, 0]


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert [traces_in_a_new_run(tmp_path / "file" / "cache", np.arange(3.0), 2) for _ in range(2)] == [1, 1]
