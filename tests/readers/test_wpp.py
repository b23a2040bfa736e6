"""`kinxr.datasets.wpp()`, on made-up files in the UN's layout, served on loopback."""

import gzip
import http.server
import math
import os
import re
import shutil
import subprocess
import sys
import threading
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from made_up import nothing_computes

import kinxr
from kinxr._cli.main import main
from kinxr._wpp.cache import cache_file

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


class Handler(http.server.BaseHTTPRequestHandler):
    """It sends the server's `share` of each reply, and then drops the connection."""

    def do_GET(self):
        name, server = self.path.lstrip("/"), self.server
        server.asked[name] += 1
        status, body, headers = server.faults[name].pop() if server.faults.get(name) else self.reply(name)
        self.send_response(status)
        for key, value in (
            ({} if "no length" in server.obeys else {"Content-Length": len(body)}) | headers
        ).items():
            self.send_header(key, str(value))
        self.end_headers()
        server.sent += len(sent := body[: math.ceil(server.share * len(body))])
        self.wfile.write(sent)

    def reply(self, name):
        whole, obeys = (self.server.folder / name).read_bytes(), self.server.obeys
        headers = {"ETag": f'"{zlib.crc32(whole)}"'} if "ETag" in obeys else {}
        is_current = "If-Range" not in obeys or self.headers["If-Range"] == headers["ETag"]
        if "Range" not in obeys or "Range" not in self.headers or not is_current:
            return 200, whole, headers
        start = int(self.headers["Range"].removeprefix("bytes=").removesuffix("-"))
        if start >= len(whole):
            return 416, b"", {}
        return 206, whole[start:], headers | {"Content-Range": f"bytes {start}-{len(whole) - 1}/{len(whole)}"}

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("kinxr._wpp.download.time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def serve(monkeypatch):
    servers = []

    def start(folder):
        server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
        server.folder, server.share, server.obeys = folder, 1, {"Range", "ETag", "If-Range"}
        server.asked, server.faults, server.sent = Counter(), {}, 0
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("KINXR_WPP", f"http://127.0.0.1:{server.server_port}")
        servers.append(server)
        return server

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
    server.faults[INDICATORS] = [
        (503, b"", {}),
        (200, whole[:50], {"Content-Length": len(whole)}),
        (200, flipped, {}),
    ]
    first = kinxr.datasets.wpp(country="NAM")
    assert server.asked[INDICATORS] == 4
    xr.testing.assert_identical(kinxr.datasets.wpp(country="NAM"), first)
    assert server.asked.total() == 12
    assert [path.suffix for path in cache.iterdir()] == [".nc"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda whole: b"<!DOCTYPE html><html>Sorry</html>", "web page"),
        (lambda whole: whole[:-20], "cut short"),
    ],
)
def test_a_bad_download_is_never_kept(serve, folder, cache, fault, message):
    server, name = serve(folder), "WPP2024_Fertility_by_Age5.csv.gz"
    server.faults[name] = [(200, fault((folder / name).read_bytes()), {})] * 4
    with pytest.raises(kinxr.RatesError, match=f"{name} could not be downloaded.*{message}"):
        kinxr.datasets.wpp()
    assert [path.name.startswith("WPP") and path.name != name for path in cache.glob("*/*")] == [True] * 8
    assert not list(cache.glob("*.nc"))
    assert kinxr.datasets.wpp().sizes["country"] == 2
    assert server.asked[INDICATORS] == 1


@pytest.mark.parametrize("obeys", [{"Range", "ETag", "If-Range"}, {"Range"}])
def test_a_server_that_drops_every_reply_sends_each_byte_once(serve, folder, pauses, obeys):
    server = serve(folder)
    server.share, server.obeys = 0.6, obeys
    xr.testing.assert_identical(
        kinxr.datasets.wpp(country="NAM"), kinxr.datasets.wpp(country="NAM", source=folder)
    )
    assert server.sent == sum(path.stat().st_size for path in folder.iterdir())
    assert not any(pauses)


def test_a_server_that_drops_every_reply_and_knows_no_ranges_is_given_up(serve, folder):
    server = serve(folder)
    server.share, server.obeys = 0.6, set()
    with pytest.raises(ConnectionError, match=f"{INDICATORS} could not be downloaded"):
        kinxr.datasets.wpp()


def cut_off(server, whole):
    """A call that gets 100 bytes of the first file, and then only errors."""
    start = (200, whole[:100], {"Content-Length": len(whole), "ETag": f'"{zlib.crc32(whole)}"'})
    server.faults[INDICATORS] = [*[(503, b"", {})] * 9, start]
    with pytest.raises(ConnectionError, match="503"):
        kinxr.datasets.wpp()


def test_the_next_call_goes_on_with_a_partial_file(serve, folder, pauses):
    cut_off(server := serve(folder), (folder / INDICATORS).read_bytes())
    assert pauses == [0, 1, 2, 4, 8, 16, 32, 60, 60]
    kinxr.datasets.wpp(country="NAM")
    assert server.sent == sum(path.stat().st_size for path in folder.iterdir())


@pytest.mark.parametrize("obeys", [{"Range", "ETag", "If-Range"}, {"Range", "ETag"}, {"Range"}, set()])
def test_a_file_that_changed_meanwhile_is_not_joined_to_the_old(serve, folder, obeys):
    whole = (folder / INDICATORS).read_bytes()
    server = serve(folder)
    cut_off(server, whole[:90] + bytes(len(whole) - 90))
    server.obeys = obeys
    assert kinxr.datasets.wpp(country="NAM", year=2024).sex_ratio_at_birth == np.float32(1.058)


def test_the_server_says_how_long_to_wait(serve, folder, pauses):
    server = serve(folder)
    server.faults[INDICATORS] = [(503, b"", {"Retry-After": 7200}), (429, b"", {"Retry-After": 90})]
    with pytest.raises(ConnectionError, match="Retry-After: 7200"):
        kinxr.datasets.wpp()
    server.faults[INDICATORS] = [(404, b"", {})]
    with pytest.raises(ConnectionError, match="404"):
        kinxr.datasets.wpp()
    assert pauses == [90]


def test_no_network_is_told_soon(serve, folder, pauses):
    server = serve(folder)
    server.shutdown(), server.server_close()
    with pytest.raises(ConnectionError, match="source="):
        kinxr.datasets.wpp()
    assert pauses == [1, 2]


def test_jobs_that_start_together_download_once(serve, folder):
    server = serve(folder)
    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(cache_file, [None] * 2, [False] * 2))) == 1
    assert server.asked.total() == 9


def without(folder, stem, *words):
    """Take out the rows that have all these words."""
    path = folder / f"WPP2024_{stem}.csv.gz"
    lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)
    kept = [line for line in lines if not all(word in line for word in words)]
    assert len(kept) < len(lines)
    path.write_bytes(gzip.compress("".join(kept).encode()))


@pytest.mark.parametrize(
    ("stem", "row", "variant"),
    [
        ("Demographic_Indicators_Medium", "Medium", None),
        ("Population1JanuaryBySingleAgeSex_Medium_1950-2023", ",2023,2023,7,", None),
        ("Fertility_by_Age1", "Medium,2025", "High"),
        ("Fertility_by_Age1", "High,2024", "High"),
        ("Fertility_by_Age5", "High", "High"),
    ],
)
def test_a_country_with_a_gap_is_left_out(folder, tmp_path, stem, row, variant):
    without(own := shutil.copytree(folder, tmp_path / "own"), stem, "HKG", row)
    expected = kinxr.datasets.wpp(country=["NAM"], variant=variant)
    for country in (None, ["HKG", "NAM"]):
        with pytest.warns(UserWarning, match="country='HKG', which the rates leave out.* has no .*year="):
            rates = kinxr.datasets.wpp(source=own, country=country, variant=variant)
        xr.testing.assert_identical(rates.compute(), expected)
    xr.testing.assert_identical(kinxr.datasets.wpp(source=own, country=["NAM"], variant=variant), expected)
    with pytest.raises(kinxr.RatesError, match="gaps for country='HKG'"):
        kinxr.datasets.wpp(source=own, country="HKG", variant=variant)


@pytest.mark.parametrize("mark", ["NA", "..."])
def test_a_gap_that_is_written_as_text(folder, tmp_path, mark):
    path = shutil.copytree(folder, tmp_path / "own") / INDICATORS
    text = gzip.decompress(path.read_bytes()).decode()
    path.write_bytes(gzip.compress(re.sub(r"(Namibia.*)105.8", rf"\1{mark}", text, count=1).encode()))
    with pytest.warns(UserWarning, match="country='NAM'.* has no sex ratio"):
        assert list(kinxr.datasets.wpp(source=path.parent).country) == ["HKG"]


def test_dropped_replies_that_give_no_length(serve, folder):
    expected = kinxr.datasets.wpp(country="NAM")
    server = serve(folder)
    server.share, server.obeys = 0.6, server.obeys | {"no length"}
    xr.testing.assert_identical(kinxr.datasets.wpp(country="NAM"), expected)
    assert server.sent == sum(path.stat().st_size for path in folder.iterdir())


def test_a_variant_that_lacks_a_year_spoils_no_other(folder, tmp_path):
    without(own := shutil.copytree(folder, tmp_path / "own"), "Fertility_by_Age1", "High,2024")
    xr.testing.assert_identical(kinxr.datasets.wpp(source=own).compute(), kinxr.datasets.wpp().compute())
    with pytest.raises(kinxr.RatesError, match=r"high variant has no fertility .*year=2024"):
        kinxr.datasets.wpp(source=own, variant="High")


def test_the_holy_see(tmp_path):
    write_files(tmp_path, ["4,336,,VAT,VA,336,4,Country/Area,925,Holy See"])
    for label in ("Holy See", "VAT", 336):
        rates = kinxr.datasets.wpp(source=tmp_path, country=label)
        assert [rates[name].item() for name in ("name", "iso2", "m49")] == ["Holy See", "VA", 336]


def test_a_cache_that_netcdf_cannot_open_is_told_before_any_download(serve, folder, tmp_path, monkeypatch):
    server = serve(folder)
    monkeypatch.setenv("KINXR_CACHE", str(tmp_path / "back\\slash"))
    with pytest.raises(OSError, match=r"backslash.*KINXR_CACHE"):
        kinxr.datasets.wpp()
    assert not server.asked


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
        kinxr.datasets.wpp(source=own, country="HKG")
    packed.with_suffix("").write_bytes(b"".join(lines[:300]))
    with pytest.raises(kinxr.RatesError, match=f"{packed.name} has no male qx.*Download it again"):
        kinxr.datasets.wpp(source=own)
    packed.with_suffix("").write_bytes(b"".join(lines))
    kinxr.datasets.wpp(source=own, country="HKG")
    shutil.rmtree(own)
    xr.testing.assert_identical(kinxr.datasets.wpp(source=own, country="HKG"), whole)


@pytest.mark.short_rates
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
    places += [f"{n},{n},,{code},XX,{n},4,Country/Area,900,Made-up {code}" for n, code in enumerate(codes)]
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


@pytest.mark.short_rates
def test_real_families_stay_lazy():
    rates = kinxr.datasets.wpp()
    with nothing_computes():
        siblings = rates.kin.real_families().kin.project(kin="sibling", year=2024, focal_age=30).kin.living()
    alone = kinxr.datasets.wpp(country="NAM").kin.real_families()
    expected = alone.kin.project(kin="sibling", year=2024, focal_age=30).kin.living().item()
    assert siblings.sel(country="NAM").compute().item() == pytest.approx(expected)
