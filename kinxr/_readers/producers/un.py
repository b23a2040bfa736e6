"""The UN's World Population Prospects: bulk CSVs, sheets, the data portal and its API, and the R packages."""

import math
import re

import numpy as np

from kinxr._facts.countries import country_name
from kinxr._facts.labels import SEX_OF, Span, fold, named_sex, parse_year
from kinxr._messages.errors import listing
from kinxr._messages.warning import warn
from kinxr._readers.producers.base import Filter, Producer
from kinxr._readers.tables.coded import CodedRows
from kinxr._readers.tables.table import NoRates, Table
from kinxr._readers.vocabulary import (
    COUNTS,
    OTHER,
    Meaning,
    measure_name,
    named_measures,
    stated_units,
    year_meaning,
)

MEDIUM = "medium"
FIRST_PROJECTED_YEAR = 2024  # of the latest revision
_FIRST_REGION = 900  # M49 numbers from here up are regions and other groups
_CODES = ("locid", "locationid", "locationcode", "countrycode")
_ESTIMATES = "estimates"
_UN_UNITS = {"fertility": "per 1000", **dict.fromkeys(COUNTS, "thousands")}


def variant_key(name: str) -> str:
    """ "High variant", "High-fertility" and "high" are one variant."""
    key = re.sub(r"^(high|low|medium)fertility", r"\1", fold(name)).removesuffix("variant")
    return MEDIUM if key == "median" else key


def differs_only_in_fertility(variant: str) -> bool:
    """Such a variant has the medium one's mortality, migration and sex ratio."""
    pattern = r"high|low|constantfertility|instantreplacement(fertility)?|nofertilitybelow.*|accel.rated.*"
    return re.fullmatch(pattern, variant_key(variant)) is not None


class UnitedNations(Producer):
    """What all its layouts share: regions among the countries, and variants."""

    may_group_by_points = False
    sex_ratios_may_be_per_100 = True  # since the 2022 revision, without saying so

    def describe(self) -> None:
        self.stated = Meaning()
        self.variant = variant_key(self.options.variant or MEDIUM)
        self.first_years: dict[str, float] = {}  # of each variant, by its name
        self.describe_layout()
        self.set_column(None, "region")
        self._filter_places()
        if (variant := self.table.find("variant")) is not None:
            year = self._key_column("year", "time", "year", "period")
            columns = (variant,) if year is None else (variant, year)
            self.filters.insert(0, Filter(columns, self._wants_variant, "another variant"))

    def describe_layout(self) -> None:
        raise NotImplementedError

    def _key_column(self, key: str, *names: str) -> int | None:
        return next((i for i, meaning in self.columns.items() if meaning == key), self.table.find(*names))

    def _filter_places(self) -> None:
        code, name = self.table.find(*_CODES), self._key_column("country", "location", "country")
        columns = () if code is None else (code if name is None else name, code)
        first_codes: dict[str, str] = {}

        def is_wanted(name: str, code: str) -> bool:
            if self.options.countries is None:
                return _number(code) < _FIRST_REGION
            return first_codes.setdefault(fold(name), code) == code  # some regions have two codes

        if columns:
            self.filters.append(Filter(columns, is_wanted, "regions, read only when named in country="))

    def _wants_variant(self, name: str, year: str = "") -> bool:
        """The medium variant is read too, for the past. `finish` drops the rest of it."""
        start = meaning.year.start if (meaning := year_meaning(year)) and meaning.year else math.inf
        self.first_years[name] = min(self.first_years.get(name, math.inf), start)
        return variant_key(name) in (self.variant, MEDIUM, _ESTIMATES, "")

    def label(self, key: str, text: str) -> str | None:
        if key == "variant":
            return variant_key(text) or _ESTIMATES
        return (country_name(text) or text) if key == "country" and text.isdigit() else text

    def finish(self, records: CodedRows) -> None:
        variants = {name: variant_key(name) for name in self.first_years}
        variants = {name: key for name, key in sorted(variants.items()) if key not in (_ESTIMATES, "")}
        self.options.offered["variant"] |= set(variants)
        chosen = [self.first_years[name] for name, key in variants.items() if key == self.variant]
        if chosen:
            self.options.used["variant"].add(True)
        elif variants and not (MEDIUM in variants.values() and self._medium_will_do(records)):
            raise self.table.error(
                f"its variants are {listing(variants)}. Choose one with variant=.",
                kind=NoRates,
                options=["variant"],
            )
        if not self.options.variant and (others := [name for name, key in variants.items() if key != MEDIUM]):
            warn(
                f"{self.table.name}: the medium variant is read, and {listing(others)} left out. "
                "See variant=.",
                "variant",
            )
        if "variant" not in records.codes:
            return
        superseded = np.zeros(len(records.lines), dtype=bool)
        if chosen and self.variant != MEDIUM and MEDIUM in records.labels["variant"]:
            superseded = records.codes["variant"] == records.labels["variant"].index(MEDIUM)
            if "year" in records.codes:
                starts = np.array([span.start for span in records.labels["year"]] + [math.inf])
                superseded &= starts[records.codes["year"]] >= min(chosen)
        records.keep(~superseded, without="variant")

    def _medium_will_do(self, records: CodedRows) -> bool:
        """Whether the medium variant can stand in for the one that was asked for.

        The bulk files have the past, and most life tables, under "Medium" alone.
        """
        years: list[Span] = records.labels.get("year", [])
        is_past = bool(years) and max(span.start for span in years) < FIRST_PROJECTED_YEAR
        depends_on_births = not records.variables.isdisjoint({"fertility", "fertility_percent", *COUNTS})
        is_shared = differs_only_in_fertility(self.variant) and not depends_on_births
        return is_past or is_shared or not len(records.lines)


def _number(code: str) -> int:
    """A place's M49 code as a number, or 0 if it is not one."""
    digits = code.removesuffix(".0")
    return int(digits) if digits.isdecimal() else 0


class BulkFiles(UnitedNations):
    name = "UN World Population Prospects, bulk CSV"

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("variant", "locid") or table.has("variant", "locationcode")

    def describe_layout(self) -> None:
        self.units = _UN_UNITS
        if self.table.has("location", "mx", "qx"):  # checking these would double the time for gigabytes
            self.columns |= {i: None for i, name in enumerate(self.table.names) if name in ("lx", "ex")}
        if "PopulationExposure" in self.table.sheet.stems[-1]:
            for sex in ("female", "male", "total"):
                self.set_column(Meaning("exposure", sex), f"pop{sex}")
        if "Percentage" in self.table.sheet.stems[-1]:
            raise self.table.error("no usable rates: it has percentages. Use the file of numbers.")


class Spreadsheets(UnitedNations):
    name = "UN World Population Prospects, sheet"
    leaves_certain_death_blank = True

    @staticmethod
    def recognises(table: Table) -> bool:
        has_places = any(fold(name).endswith("regioncountryorarea") for name in table.names)
        return has_places and table.find(*_CODES) is not None

    def describe_layout(self) -> None:
        table, self.units = self.table, _UN_UNITS
        names = [fold(name) for name in table.names]
        self.set_column("country", *(name for name in names if name.endswith("regioncountryorarea")))
        self.set_column("year", *(name for name in names if name.startswith("referencedate")))
        title = next((line.partition(":")[2] for line in table.title if line.startswith("File")), None)
        if title is None:  # people often delete the title
            self.stated = None
            return
        measure = next(iter(named_measures(title)), None)
        if re.search(r"percent|\bratio", title, re.IGNORECASE) and measure in COUNTS:
            measure = OTHER
        sex = "total" if "both sexes" in title.lower() else named_sex(title)
        self.stated = Meaning(measure, sex, units=stated_units(title))


class DataPortal(UnitedNations):
    name = "UN data portal"

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("indicatorid", "locationid")

    def describe_layout(self) -> None:
        self.units = {"fertility": "per 1000"}
        self.set_column("year", "time", "timelabel")
        self.set_column("age", "age", "agelabel")


class RPackage(UnitedNations):
    name = "UN World Population Prospects, R package"
    _LONG = re.compile(r"(mx|pop)[FMB]?|pasfr|tfr|srb")
    _KEYS = ("country_code", "name", "country", "year", "period", "age", "")

    @staticmethod
    def recognises(table: Table) -> bool:
        code = table.find("countrycode")
        if code is None or not any(map(_number, table.first_cells(code))):
            return False
        others = [name.partition("_")[0] for name in table.names if name not in RPackage._KEYS]
        is_long = "country_code" in table.names and all(map(RPackage._LONG.fullmatch, others))
        is_wide = any(map(year_meaning, table.names)) and (code <= 2 or table.names[code] == "country_code")
        return is_long or is_wide

    def describe_layout(self) -> None:
        table, self.units = self.table, {"population": "thousands"}
        self.set_column("country", "country", "name", "countrycode")
        self.set_column("year", "period", "year")  # beside a period, the year is its middle
        self.named = self._file_meaning(table.sheet.stems[0])
        self._choose_columns_of_variant()
        # Annual population is for 31 December, which is 1 January of the next year.
        ages = table.first_cells(age) if (age := table.find("age")) is not None else []
        is_population = self.named.variable == "population" or table.find("popf", "popm", "pop") is not None
        self.is_at_years_end = is_population and "2" in ages
        if self.is_at_years_end:
            table.tell("years", "a population of 31 December is that of 1 January of the next year")
            for column, meaning in enumerate(map(year_meaning, table.names)):
                if meaning and meaning.year:
                    self.columns[column] = Meaning(year=Span(meaning.year.start + 1))

    def _file_meaning(self, name: str) -> Meaning:
        found = re.search(r"(mx|pop|tfr|e0)([FMB]?)(?:T?proj(Med|High|Low|\d\d[lu])?)?(?![a-z])", name)
        if found is None:
            return Meaning()
        if found[3] and self.options.variant:
            variant = MEDIUM if found[3] == "Med" else found[3].lower()
            if variant != self.variant:
                raise self.table.error(f"it is the {variant} variant, not variant={self.options.variant!r}.")
            self.options.used["variant"].add(True)
        variable = measure_name(found[1]) or "life_expectancy"
        return Meaning(variable, SEX_OF.get(found[2].lower()))

    def _choose_columns_of_variant(self) -> None:
        """Long projections have tfr_high beside tfr, and so on."""
        names = self.table.names
        of_variants = [name for name in names if "_" in name and self._LONG.fullmatch(name.partition("_")[0])]
        self.options.offered["variant"] |= {name.partition("_")[2] for name in of_variants}
        for name in of_variants:
            plain, _, variant = name.partition("_")
            if variant == self.variant and plain in names:
                self.options.used["variant"].add(True)
                self.columns[names.index(plain)] = None
                self.columns[names.index(name)] = self.indicator(plain)

    def label(self, key: str, text: str) -> str | None:
        if key == "year" and self.is_at_years_end:
            return f"{parse_year(text).start + 1:.0f}"
        return super().label(key, text)
