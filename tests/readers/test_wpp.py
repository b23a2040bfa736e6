"""`kinxr.datasets.wpp()`, on made-up files in the UN's layout, served on loopback."""

import gzip
import http.server
import os
import shutil
import subprocess
import sys
import threading
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import kinxr
from kinxr._cli.main import main

PLACE = "SortOrder,LocID,Notes,ISO3_code,ISO2_code,SDMX_code,LocTypeID,LocTypeName,ParentID,Location"
AGE = "AgeGrp,AgeGrpStart,AgeGrpSpan"
PLACES = [
    "1,900,,,,1,1,World,0,World",
    "2,516,,NAM,NA,516,4,Country/Area,913,Namibia",
    '3,344,5,HKG,HK,344,4,Country/Area,906,"China, Hong Kong SAR"',
]
VARIANTS = {"Medium": 1, "High": 1.5, "Constant mortality": 1}
INDICATORS = "WPP2024_Demographic_Indicators_Medium.csv.gz"


def hazard(year, sex, age):
    return round(
        (1e-3 + 3e-5 * np.exp(0.1 * age)) * (1.2 if sex == "Male" else 1) * 0.999 ** (year - 2000), 8
    )


def per_thousand(year, age):
    return round(100 * np.exp(-(((age - 28) / 10) ** 2)) + year % 10, 3)


def write_files(folder, places=PLACES, past=(2022, 2023), future=(2024, 2025), variants=VARIANTS):
    def write(stem, columns, rows):
        """Each place has the same rows."""
        with gzip.open(folder / f"WPP2024_{stem}.csv.gz", "wt", 1, encoding="utf-8-sig") as file:
            file.write(f"{PLACE},VarID,Variant,Time,{columns}\n")
            for place in places:
                file.write("".join(f"{place},2,{row}\n" for row in rows))

    def life_table_row(year, sex, age):
        m = hazard(year, sex, age)
        q = 1 if age == 100 else 1 - np.exp(-m)
        rest = ",".join(f"{1e5 * (1 - q) / n:.4f}" for n in (1, 97, 3, 1e5, 0.02, 1500, 2e5))
        group = "100+,100,-1" if age == 100 else f"{age},{age},1"
        return f"Medium,{year},{year}.5,1,{sex},{group},{m},{q:.8f},{1 - q:.8f},{rest}"

    for name, years in (("1950-2023", past), ("2024-2100", future)):
        for sex in ("Female", "Male"):
            rows = [life_table_row(year, sex, age) for year in years for age in range(101)]
            columns = f"MidPeriod,SexID,Sex,{AGE},mx,qx,px,lx,dx,Lx,Sx,Tx,ex,ax"
            write(f"Life_Table_Complete_Medium_{sex}_{name}", columns, rows)
        rows = [f"Medium,{y},{y},{a},{a},1,{101 - a}.5,{101 - a}.25,0" for y in years for a in range(101)]
        write(
            f"Population1JanuaryBySingleAgeSex_Medium_{name}",
            f"MidPeriod,{AGE},PopMale,PopFemale,PopTotal",
            rows,
        )
    for width, ages in ((1, range(15, 50)), (5, range(10, 55, 5))):
        rows = [
            f"{variant},{year},{year}.5,{age},{age},{width},{scale * per_thousand(year, age):.4f},2.34,12.34"
            for variant, scale in variants.items()
            for year in ((*past, *future) if variant == "Medium" else future)
            for age in ages
        ]
        write(f"Fertility_by_Age{width}", f"MidPeriod,{AGE},ASFR,PASFR,Births", rows)
    rows = [f"Medium,{year},7,105.8" for year in (*past, *future)] + [f"Medium,{future[-1] + 1},7,"]
    write("Demographic_Indicators_Medium", "TPopulation1Jan,SRB", rows)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("un")
    write_files(folder)
    return folder


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, folder):
    """No test may reach the UN's server, or the user's cache."""
    monkeypatch.setenv("KINXR_WPP", str(folder))
    monkeypatch.setenv("KINXR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        name = self.path.lstrip("/")
        self.server.asked[name] += 1
        if not self.server.faults.get(name):
            super().do_GET()
            return
        status, body, length = self.server.faults[name].pop()
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def serve(monkeypatch):
    servers = []

    def start(folder):
        server = http.server.HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        server.asked, server.faults = Counter(), {}
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("KINXR_WPP", f"http://127.0.0.1:{server.server_port}")
        servers.append(server)
        return server

    monkeypatch.setattr("pooch.core.time.sleep", lambda seconds: None)
    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_values_units_and_labels():
    rates = kinxr.datasets.wpp()
    assert rates.chunks
    assert rates.name.chunks is None
    assert dict(rates.sizes) == {"country": 2, "year": 4, "sex": 2, "age": 101}
    assert list(rates.iso2.values) == ["HK", "NA"]
    one = kinxr.datasets.wpp(country="Namibia", year=2024)
    assert not one.chunks
    xr.testing.assert_identical(one, rates.sel(country="NAM", year=2024).compute())
    found = [
        one.mortality.sel(sex="male", age=100),
        one.death_probability.sel(sex="female", age=30),
        one.population.sel(sex="female", age=1),
        one.sex_ratio_at_birth,
        *one.fertility.sel(age=[9, 14, 30, 54, 55]) * 1000,
    ]
    expected = [hazard(2024, "Male", 100), round(1 - np.exp(-hazard(2024, "Female", 30)), 8), 100_250, 1.058]
    expected += [0, per_thousand(2024, 10), per_thousand(2024, 30), per_thousand(2024, 50), 0]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_variant_shares_the_past_and_has_its_own_births():
    medium, high = (kinxr.datasets.wpp(country="HKG", variant=name) for name in (None, "High"))
    np.testing.assert_allclose((high.fertility / medium.fertility).sel(age=30), [1, 1, 1.5, 1.5], rtol=1e-6)
    ratio = (high.population / medium.population).sel(sex="male", age=[0, 1])
    np.testing.assert_allclose(ratio, [[1, 1], [1, 1], [1, 1], [1.5, 1]], rtol=1e-6)
    xr.testing.assert_allclose(kinxr.datasets.wpp(variant="high").sel(country="HKG"), high)


def test_what_cannot_be_had_is_refused_before_any_download(cache):
    for options, message in (
        ({"country": "Narnia"}, "no country"),
        ({"variant": "Constant mortality"}, "not offered"),
    ):
        with pytest.raises(kinxr.RatesError, match=message):
            kinxr.datasets.wpp(**options)
    assert not cache.exists()
    for options in ({"country": "JPN"}, {"year": [2022, 1900]}, {"variant": "Low"}):
        with pytest.raises(kinxr.RatesError, match=f"no .*{next(iter(options))}="):
            kinxr.datasets.wpp(**options)


def test_it_downloads_once_and_tries_again_after_each_kind_of_fault(serve, folder, cache):
    server, whole = serve(folder), (folder / INDICATORS).read_bytes()
    flipped = whole[:-6] + bytes([whole[-6] ^ 1]) + whole[-5:]
    server.faults[INDICATORS] = [(503, b"", None), (200, whole[:50], len(whole)), (200, flipped, None)]
    first = kinxr.datasets.wpp(country="NAM")
    assert server.asked[INDICATORS] == 4
    xr.testing.assert_identical(kinxr.datasets.wpp(country="NAM"), first)
    assert server.asked.total() == 12
    assert sorted(path.suffix for path in cache.iterdir()) == [".lock", ".nc"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda whole: b"<!DOCTYPE html><html>Sorry</html>", "web page"),
        (lambda whole: whole[:-20], "cut short"),
    ],
)
def test_a_bad_download_is_never_kept(serve, folder, cache, fault, message):
    server, name = serve(folder), "WPP2024_Fertility_by_Age5.csv.gz"
    server.faults[name] = [(200, fault((folder / name).read_bytes()), None)] * 4
    with pytest.raises(kinxr.RatesError, match=f"{name} could not be downloaded.*{message}"):
        kinxr.datasets.wpp()
    assert [path.name.startswith("WPP") and path.name != name for path in cache.glob("*/*")] == [True] * 8
    assert not list(cache.glob("*.nc"))
    assert kinxr.datasets.wpp().sizes["country"] == 2
    assert server.asked[INDICATORS] == 1


def test_a_folder_with_a_file_missing_unpacked_cut_or_deleted(folder, tmp_path):
    own = shutil.copytree(folder, tmp_path / "own")
    packed = own / "WPP2024_Life_Table_Complete_Medium_Male_2024-2100.csv.gz"
    lines = gzip.decompress(packed.read_bytes()).splitlines(keepends=True)
    packed.unlink()
    with pytest.raises(FileNotFoundError, match=f"lacks '{packed.name}'"):
        kinxr.datasets.wpp(source=own)
    packed.with_suffix("").write_bytes(b"".join(lines))
    whole = kinxr.datasets.wpp(source=own, country="HKG")
    packed.with_suffix("").write_bytes(b"".join(lines[:-1]))
    with pytest.raises(kinxr.RatesError, match=r"has no male qx at country='HKG', year=2025, age=100"):
        kinxr.datasets.wpp(source=own)
    shutil.rmtree(own)
    xr.testing.assert_identical(kinxr.datasets.wpp(source=own, country="HKG"), whole)


def test_on_the_command_line(folder, tmp_path):
    flags = ["-o", str(tmp_path / "kin.nc"), "--country", "Namibia", "--variant", "High", "--kin", "child"]
    assert main(["project", f"wpp:{folder}", *flags]) == 0
    expected = kinxr.datasets.wpp(country=["NAM"], variant="High").kin.project(kin=["child"])
    with kinxr.open_network(tmp_path / "kin.nc") as network:
        np.testing.assert_allclose(network.kin_count, expected.kin_count, rtol=1e-6)


def test_show_tells_what_a_folder_holds(folder, capsys):
    assert main(["show", f"wpp:{folder}"]) == 0
    shown = capsys.readouterr().out
    assert "holds rates" in shown and "'NAM'" in shown


MEASURE = """
import resource, time, kinxr
start = time.monotonic()
rates = kinxr.datasets.wpp()
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
print(time.monotonic() - start, memory, *rates.sizes.values())
"""


@pytest.mark.skipif(not os.environ.get("KINXR_REAL_SIZE"), reason="set KINXR_REAL_SIZE=1; it takes minutes")
def test_files_of_the_real_size(serve, tmp_path, cache):
    """237 countries and 318 regions, and 18 variants of fertility. Run with -s to see the time."""
    countries = Path(kinxr.__file__).parent / "_data" / "countries.csv"
    codes = [line.split(",")[0] for line in countries.read_text("utf-8").splitlines()[1:]]
    places = [f",{5000 + n},,,,,,,,Made-up group of countries {n}" for n in range(318)]
    places += [
        f"{n},{n},,{code},XX,{n},4,Country/Area,900,Made-up {code}" for n, code in enumerate([*codes, "VAT"])
    ]
    variants = VARIANTS | dict.fromkeys(["Low", "Constant fertility", "Instant replacement"], 0.9)
    variants |= dict.fromkeys(
        ["No fertility below age 18", "Accelerated ABR decline", "Accelerated ABR decline w/rec."], 1
    )
    variants |= {f"Another variant {n}": 1 for n in range(9)}
    write_files(tmp_path, places, range(1950, 2024), range(2024, 2101), variants)
    serve(tmp_path)
    done = subprocess.run([sys.executable, "-c", MEASURE], capture_output=True, text=True, check=True)
    seconds, memory, *sizes = map(float, done.stdout.split())
    stored = next(cache.glob("*.nc")).stat().st_size
    print(f"{seconds:.0f} s, {memory / 1e9:.2f} GB; a cache of {stored / 1e6:.0f} MB")
    assert sorted(sizes) == [2, 101, 151, 237]
    assert memory < 2e9
