"""What the cases share: the rates, clocks, and other processes."""

import io
import os
import resource
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

ROOT = Path(__file__).parents[2]
RATES = ROOT.parent / "shared" / "data" / "rates"
TOTALS = {"kin_age_groups": [0], "deaths": None}
RELEASES = {"0.1.0": "2343012", "0.2.0": "c0bd2d9"}


def real(name):
    return xr.load_dataset(RATES / f"{name}.nc")


def seconds(call, clock=time.perf_counter):
    started = clock()
    call()
    return clock() - started


def best(*calls, repeats=7):
    """The least time of each, taken in turns so that all meet the same load."""
    times = np.array([[seconds(call) for call in calls] for _ in range(repeats + 1)])[1:].min(axis=0)
    return times if len(calls) > 1 else times[0]


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def released_code(folder, version):
    """The folder of that release, from git's history; None where there is no such history."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASES[version], "kinxr"], capture_output=True, check=False
    )
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "released", filter="data")
    return folder / "released"


def script(name, *arguments, code=ROOT):
    """Start a script of this folder, with the kinxr that lies in `code`."""
    return subprocess.Popen(
        [sys.executable, Path(__file__).with_name(name), *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(code)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
