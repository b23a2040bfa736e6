"""Run the benchmark: python tests/benchmark [CASE ...]. It needs the rates in ../shared."""

import argparse
import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
from measuring import RATES

HERE = Path(__file__).parent

# Each module lists its CASES, which get one thread unless they are ON_ALL_CORES too.
# A case takes a scratch folder, and yields lines of the report.
modules = [importlib.import_module(path.stem) for path in sorted(HERE.glob("cases*.py"))]
by_name = {case.__name__: case for module in modules for case in module.CASES}
on_all_cores = [case for module in modules for case in getattr(module, "ON_ALL_CORES", ())]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(by_name)} (default: all)")
parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
options = parser.parse_args()
if unknown := set(options.cases) - set(by_name):
    parser.error(f"there is no case {unknown.pop()}")
if not RATES.is_dir():
    parser.error(f"the folder {RATES} is missing")

for name in options.cases or by_name:
    if options.here:
        threads = None if by_name[name] in on_all_cores else 1
        with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=threads):
            for line in by_name[name](Path(folder)):
                print(f"{name}: {line}", flush=True)
    else:  # a process for each case, so that its peak memory is its own; and one core for each side's BLAS
        one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([sys.executable, HERE, "--here", name], env=one_core, check=True)
