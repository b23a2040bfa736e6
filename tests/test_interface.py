"""What is public stays as it is. interface.txt pins it, and each release leaves a copy beside that."""

import ast
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

from public import public_calls

import kinxr
from kinxr._cli.parser import build_parser

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"_messages"},
    {"_facts"},
    {"_engine"},
    {"_rates"},
    {"_jobs"},
    {"_changes"},
    {"_model"},
    {"_analysis", "_geo"},
    {"_words"},
    {"_files", "_readers", "_plot"},
    {"_wpp"},
    {"datasets"},
    {"_accessor"},
    {"_cli"},
    {"__init__", "__main__"},
]


def bare_signature(call):
    if call in (kinxr.RatesError, kinxr.KinxrWarning):
        return "(message)"
    parameters = inspect.signature(call).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def public_interface():
    lines = [name + bare_signature(call) for name, call in public_calls().items()]
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions[1:]:
            lines.append(f"kinxr {command} {' '.join(action.option_strings) or action.dest.upper()}")
    return lines


def test_names_signatures_and_flags():
    assert public_interface() == (ROOT / "tests" / "fixtures" / "interface.txt").read_text().splitlines()


def call_and_parameters(line):
    """Calls may be listed under another owner, as when a figure of networks comes to draw any result."""
    name, _, rest = line.partition("(")
    name = name if name.startswith("kinxr") else name.partition(".")[2]
    positional, _, keywords = f"{rest.removesuffix(')')}, ".partition("*, ")
    return name, positional, set(keywords.split(", "))


def test_what_was_released_keeps_working():
    now = {name: parameters for name, *parameters in map(call_and_parameters, public_interface())}
    for released in (ROOT / "tests" / "fixtures").glob("interface_*.txt"):
        for name, positional, keywords in map(call_and_parameters, released.read_text().splitlines()):
            assert now[name][0].startswith(positional.removeprefix(", ")), name
            assert keywords <= now[name][1], name


def test_nothing_else_is_public():
    assert {name for name in vars(kinxr) if not name.startswith("_")} == set(kinxr.__all__) - {"__version__"}
    assert {path.stem for path in (ROOT / "kinxr").glob("[!_]*.py")} == {"datasets"}


def test_options_of_one_name_have_one_default():
    defaults = {}
    for call in public_calls().values():
        for parameter in inspect.signature(call).parameters.values() if call is not kinxr.RatesError else ():
            if parameter.kind is parameter.KEYWORD_ONLY:
                defaults.setdefault(parameter.name, set()).add(repr(parameter.default))
    assert defaults.pop("along") == {"'country'", "'region'"}  # of plot.compare, and of add_migration
    assert {name for name, values in defaults.items() if len(values) > 1} == set()


def test_no_two_modules_share_a_name():
    names = [path.stem for path in (ROOT / "kinxr").rglob("[!_]*.py")]
    assert {name for name in names if names.count(name) > 1} == set()


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_downwards():
    level = {part: height for height, parts in enumerate(LAYERS) for part in parts}
    for path in (ROOT / "kinxr").rglob("*.py"):
        own = path.relative_to(ROOT / "kinxr").with_suffix("").parts[0]
        for package, part, *_ in (f"{name}.".split(".") for name in imports(path)):
            assert package != "kinxr" or part == own or level[part] < level[own], (path, part)
            assert package != "xarray" or own not in ("_messages", "_facts", "_engine"), path
            assert package != "numba" or own == "_engine", path
            assert package != "matplotlib" or own == "_plot", path


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_is_light():
    heavy = "{'numba', 'matplotlib', 'scipy', 'distributed', 'openpyxl'}"
    before = f"import sys, xarray; heavy = {heavy} - set(sys.modules)"  # some versions import SciPy
    assert python(f"{before}; import kinxr; print(heavy & set(sys.modules))") == "set()"


PROJECT = """
import kinxr
mother = kinxr.datasets.canada().sel(year=1981).kin.project(kin="parent", focal_age=0).kin.living()
from kinxr._engine.mean.kernel import project_type
print(round(mother.item(), 9), len(project_type.stats.cache_misses))
"""


def test_a_second_process_compiles_nothing():
    python(PROJECT)
    assert python(PROJECT) == "1.0 0"


def test_it_runs_where_no_cache_can_be_written():
    # Root may write anywhere, so Numba's own test of a folder is made to fail.
    read_only = """
import numba.core.caching as caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    assert python(read_only + PROJECT) == "1.0 1"


def test_the_cache_is_keyed_on_the_whole_engine(tmp_path):
    """A kernel in one file must see a change to a helper in another; and a damaged cache is no obstacle."""
    engine = shutil.copytree(
        ROOT / "kinxr" / "_engine", tmp_path / "engine", ignore=shutil.ignore_patterns("__*")
    )
    (engine / "outer.py").write_text(
        "from engine.compiling import compiled\nfrom engine.inner import value\n"
        "@compiled\ndef kernel():\n    return value()\n"
    )
    code = "from engine.outer import kernel; print(kernel(), len(kernel.stats.cache_misses))"
    where = {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    for number in (1, 2):
        inner = f"from engine.compiling import helper\n@helper\ndef value():\n    return {number}\n"
        (engine / "inner.py").write_text(inner)
        assert python(code, **where) == f"{number} 1"
    assert python(code, **where) == "2 0"
    for path in engine.rglob("*.nbc"):
        path.write_bytes(b"cut short")
    full_disk = "import os\ndef refuse(*names):\n    raise OSError(28, 'full')\nos.replace = refuse\n"
    assert python(full_disk + code, **where) == "2 1"


def test_lazy_results_have_the_same_names_in_every_process():
    """Resuming goes by these names."""
    code = """
import kinxr
rates = kinxr.datasets.world().sel(country=["JPN", "NAM"]).chunk()
network = rates.kin.project(stable=True, year=2020)
results = [network.kin.summary().sd_age, network.kin.overlap().overlap_lower, rates.kin.prepare().survival]
results += [network.kin.per_person(network.kin.deaths(relative_age="older"), over="country")]
results += [rates.kin.kinless(kin=["m", "s"]), rates.kin.simulate(seed=1, cohort=1950).overlap]
results += [rates.kin.adjust_hazards(add={"flu": 0.1}).kin.project().kin.group("kind").kin_count]
family = rates.kin.add_fathers("estimate").kin.add_family_sizes([0.2, 0.3, 0.5])
results += [family.kin.bereavement(kin={"close": ["m", "s"]}).bereaved, family.kin.left_behind().total]
print([result.data.name for result in results])
"""
    assert python(code, PYTHONHASHSEED="1") == python(code, PYTHONHASHSEED="2")
