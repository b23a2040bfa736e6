"""Every row of the two expected.csv under ../shared/cases, in a process that may have 4 GB."""

import ast
import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kinxr

CAP = 4 * 10**9


def found(folder, case):
    paths = [folder / name for name in case["files"].split(" + ")]
    try:
        rates = kinxr.read_rates(*paths, **ast.literal_eval(case["options"]))
    except kinxr.RatesError as error:
        return "absent" if "no usable rates" in str(error) else str(error)
    if case["variable"] not in rates:
        return "absent"
    array = rates[case["variable"]]
    for dim, label in ast.literal_eval(case["labels"]).items():
        if label == "sum":
            array = array.sum(dim)
        elif dim in array.dims:
            array = array.sel({dim: label})
        elif dim in array.coords and array[dim] != label:
            return f"{dim} is {array[dim].item()}"
    return array.item()


def cases(folder):
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("folder", ["cases", "cases/exports"])
def test_every_case_under_a_cap_on_memory(shared, folder):
    pytest.importorskip("resource")
    done = subprocess.run(
        [sys.executable, "-W", "ignore", __file__, shared / folder],
        env=os.environ | {"PYTHONPATH": str(Path(kinxr.__file__).parents[1]), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    for case, value in zip(cases(shared / folder), json.loads(done.stdout), strict=True):
        if case["value"] == "absent" or isinstance(value, str):
            assert value == case["value"], case
        else:
            np.testing.assert_allclose(value, float(case["value"]), rtol=1e-6, err_msg=str(case))


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    print(json.dumps([found(Path(sys.argv[1]), case) for case in cases(Path(sys.argv[1]))]))
