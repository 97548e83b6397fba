import errno
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesrain import InputError, load
from bayesrain.io.output import atomic_folder, csv_text, read_tree, write_csv, write_netcdf
from bayesrain.io.swmm import write_swmm

TREE = xr.DataTree(xr.Dataset({"a": ("i", np.random.default_rng(0).random(20_000))}))


def test_earlier_results_are_replaced_only_when_asked(tmp_path):
    write_csv(pd.DataFrame({"a": [1]}), tmp_path / "t.csv")
    with pytest.raises(InputError, match="--overwrite"):
        write_csv(pd.DataFrame({"a": [2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "a\n1\n"
    write_csv(pd.DataFrame({"a": [2]}), tmp_path / "t.csv", overwrite=True)
    assert (tmp_path / "t.csv").read_text() == "a\n2\n"


def test_an_interrupt_leaves_earlier_results_whole(tmp_path):
    with atomic_folder(tmp_path / "out") as draft:
        (draft / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "out", overwrite=True) as draft:
        (draft / "a").write_text("new")
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "a"]
    assert (tmp_path / "out/a").read_text() == "old"


def test_overwriting_keeps_the_users_own_files(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with atomic_folder(tmp_path, overwrite=True) as draft:
        (draft / "a").write_text("new")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "notes"]


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    write_netcdf(TREE, tmp_path / "f.nc")

    def fill(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        write_netcdf(TREE * 2, tmp_path / "f.nc", overwrite=True)
    assert read_tree(tmp_path / "f.nc").identical(TREE)
    assert len(list(tmp_path.iterdir())) == 1


def test_names_are_not_formulas_and_negative_numbers_stay_numbers():
    table = pd.DataFrame({"=name": ["=1+1", "@x", "plain"], "value": [-1.5, 2, 3]})
    assert csv_text(table) == "'=name,value\n'=1+1,-1.5\n'@x,2\nplain,3\n"


def test_a_carriage_return_in_a_name_starts_no_new_row():
    assert csv_text(pd.DataFrame({"name": ["a\r=1+1"], "b": [1]})) == 'name,b\n"a\r=1+1",1\n'


@pytest.mark.parametrize("name", ['a"b.dat', "a;b.dat"])
def test_a_file_name_that_would_break_swmms_line_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="SWMM cannot open"):
        write_swmm([], tmp_path / name)


def test_damage_inside_the_data_is_noticed(tmp_path):
    write_netcdf(TREE, tmp_path / "f.nc")
    content = bytearray((tmp_path / "f.nc").read_bytes())
    content[len(content) // 2] ^= 0xFF
    (tmp_path / "f.nc").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_tree(tmp_path / "f.nc")


@pytest.mark.parametrize(
    ("attrs", "message"),
    [({}, "not a bayesrain fit"), ({"kind": "storms", "format_version": 99}, "Upgrade")],
)
def test_load_says_what_is_wrong_with_a_file(tmp_path, attrs, message):
    write_netcdf(xr.Dataset(attrs=attrs), tmp_path / "f.nc")
    with pytest.raises(InputError, match=message):
        load(tmp_path / "f.nc")
