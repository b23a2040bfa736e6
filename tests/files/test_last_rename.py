"""Who gets the name: one run at a time, and a finished result is kept if the name is refused."""

import errno
import fcntl
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import kinxr

OLDER = xr.DataArray([1.0, 2, 3], {"country": ["JPN", "NAM", "CIV"]}, name="living")
NEWER = OLDER * 2
WRITERS = {"kin.nc": "to_netcdf", "kin.zarr": "to_zarr", "kin.csv": "to_table"}
LARGE = ["kin.nc", "kin.zarr"]


def write(result, path, **options):
    getattr(result.kin, WRITERS[path.name])(path, **options)


def values(path):
    return list((pd.read_csv(path) if "csv" in path.name else kinxr.open_network(path)).living.values)


def refuse_renames(monkeypatch, is_refused):
    real = os.replace

    def rename(source, target):
        if is_refused(Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "rename", rename)
    monkeypatch.setattr(os, "replace", rename)


@pytest.mark.parametrize("everything", [False, True])
@pytest.mark.parametrize(
    ("name", "options"), [*((name, {}) for name in WRITERS), *((name, {"resume": True}) for name in LARGE)]
)
def test_a_refused_rename_keeps_both(tmp_path, monkeypatch, name, options, everything):
    write(OLDER, path := tmp_path / name)
    with monkeypatch.context() as patch:
        refuse_renames(patch, lambda *ends: path in ends or (everything and ends[1].parent == tmp_path))
        with pytest.raises(PermissionError, match=f"Could not replace .*{name} .Access is denied") as refused:
            write(NEWER, path, **options)
    kept = Path(re.search(r"kept as (\S+)\. ", str(refused.value))[1])
    assert (values(path), values(kept), kept.suffix) == ([1, 2, 3], [2, 4, 6], path.suffix)
    write(NEWER, path, **options)
    assert set(tmp_path.iterdir()) == {path, kept}


def test_an_older_store_that_cannot_step_back_is_named(tmp_path, monkeypatch):
    write(OLDER, path := tmp_path / "kin.zarr")
    refuse_renames(monkeypatch, lambda _, target: target == path)
    with pytest.raises(PermissionError) as refused:
        write(NEWER, path)
    older, newer = re.search(r"is now (\S+)\)\. .* kept as (\S+)\. ", str(refused.value)).groups()
    assert (values(Path(older)), values(Path(newer))) == ([1, 2, 3], [2, 4, 6])


def meanwhile(result, action):
    def act(block):
        action()
        return block

    lazy = result.chunk()
    return lazy.copy(data=lazy.data.map_blocks(act, meta=lazy.data._meta))


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("name", LARGE)
def test_a_second_run_on_one_name_is_refused(tmp_path, name, resume):
    def second_run():
        for resuming in (False, True):
            with pytest.raises(BlockingIOError, match=f"Another run is writing .*{name}"):
                write(NEWER, tmp_path / name, resume=resuming)

    write(meanwhile(OLDER, second_run), tmp_path / name, resume=resume)
    assert values(tmp_path / name) == [1, 2, 3]
    assert list(tmp_path.iterdir()) == [tmp_path / name]


def test_what_is_put_in_a_store_during_the_run_is_kept_too(tmp_path):
    write(OLDER, path := tmp_path / "kin.zarr")
    with pytest.raises(FileExistsError, match=r"'notes\.txt'.* kept as"):
        write(meanwhile(NEWER, (path / "notes.txt").touch), path)
    assert [values(store) for store in sorted(tmp_path.iterdir())] == [[2, 4, 6], [1, 2, 3]]


KILLED = """
import os, signal, threading, dask, dask.array as da, xarray as xr, kinxr
import distributed  # two threads that import it at once trip over each other
both = threading.Barrier(2, action=lambda: os.kill(os.getpid(), signal.SIGKILL), timeout=120)
result = xr.DataArray(da.ones(3).map_blocks(lambda block: both.wait(), meta=da.ones(0)._meta))
with dask.config.set(scheduler="synchronous"):
    threading.Thread(target=result.kin.to_zarr, args=["kin.zarr"]).start()
    result.kin.to_netcdf("kin.nc")
"""


def test_a_killed_run_blocks_nothing_and_its_hidden_files_go(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path).returncode == -signal.SIGKILL
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".lock", ".lock", ".tmp", ".tmp"]
    others = [".kin.nc.mine.tmp", ".kin.nc.2.01234567.tmp"]
    for name in others:
        (tmp_path / name).touch()
    for name in LARGE:
        write(NEWER, tmp_path / name, resume=True)
    assert {path.name for path in tmp_path.iterdir()} == {*LARGE, *others}


@pytest.mark.parametrize("name", LARGE)
def test_a_disk_without_locks(tmp_path, monkeypatch, name):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    write(OLDER, tmp_path / name)
    with pytest.warns(UserWarning, match="has no locks"):
        write(NEWER, tmp_path / name, resume=True)
    assert values(tmp_path / name) == [2, 4, 6]
    assert list(tmp_path.iterdir()) == [tmp_path / name]
