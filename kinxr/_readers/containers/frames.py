"""DataFrames, and the files that hold them: Parquet, Stata and R data."""

import itertools
import re
from collections.abc import Generator, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._messages.errors import RatesError, import_extra, listing
from kinxr._readers.containers.packing import open_unpacked
from kinxr._readers.containers.sheet import Row, Sheet, chosen_tabs, library_faults
from kinxr._readers.options import Options

_CHUNK_ROWS = 50_000
_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?")


def frame_sheet(frame: pd.DataFrame, file: str, container: str = "DataFrame") -> Sheet:
    return _sheet(iter([frame]), file, container)


def parquet_sheets(path: Path, options: Options) -> Generator[Sheet, None, None]:
    parquet = import_extra("pyarrow.parquet", "formats")

    def frames(batches: Iterator[Any]) -> Iterator[pd.DataFrame]:
        while True:
            with library_faults(path):
                batch = next(batches, None)
            if batch is None:
                return
            yield batch.to_pandas()

    with path.open("rb") as file:
        with library_faults(path):
            batches = parquet.ParquetFile(file).iter_batches(_CHUNK_ROWS, use_threads=False)
        yield _sheet(frames(batches), str(path), "Parquet")


def stata_sheets(path: Path, options: Options) -> Generator[Sheet, None, None]:
    with library_faults(path):
        frame = pd.read_stata(path, compression=None)
    yield frame_sheet(frame, str(path), "Stata")


def r_sheets(path: Path, options: Options) -> Generator[Sheet, None, None]:
    """A sheet for each data frame or matrix in R data, including those within lists."""
    rdata = import_extra("rdata", "formats")
    with path.open("rb") as raw, open_unpacked(raw, path) as data:
        content = data.read()
    with library_faults(path):
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        saved = rdata.conversion.convert(parsed)
    objects = dict(_r_tables(saved, ""))
    if not objects:
        held = f"; it holds {listing(saved)}" if isinstance(saved, Mapping) else ""
        raise RatesError(f"{path} has no usable rates: it has no data frame or matrix with names{held}.")
    for name in chosen_tabs(path, list(objects), options):
        sheet = frame_sheet(_r_frame(objects[name]), str(path), "R data")
        sheet.tab, sheet.tabs = name, list(objects)
        sheet.is_matrix = isinstance(objects[name], xr.DataArray)
        yield sheet


def _r_tables(saved: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(saved, pd.DataFrame) or (isinstance(saved, xr.DataArray) and saved.ndim == 2):
        yield name, saved
    elif isinstance(saved, Mapping):
        for key, item in saved.items():
            yield from _r_tables(item, f"{name}${key}" if name else str(key))


def _r_frame(table: pd.DataFrame | xr.DataArray) -> pd.DataFrame:
    if isinstance(table, xr.DataArray):
        return table.to_pandas().rename_axis(index=None, columns=None)
    has_row_numbers = table.index.dtype.kind in "iu"
    return table.reset_index(drop=True) if has_row_numbers else table


def _sheet(frames: Iterator[pd.DataFrame], file: str, container: str) -> Sheet:
    first = next(frames, pd.DataFrame())
    levels = _index_columns(first)
    header = [
        [*[""] * len(levels), *map(_name, first.columns.get_level_values(level))]
        for level in range(first.columns.nlevels)
    ]
    header[-1][: len(levels)] = [first.index.names[level] or "" for level in levels]
    body = enumerate(_cells(itertools.chain([first], frames), levels), start=1)
    rows: Iterator[Row] = itertools.chain(((0, names) for names in header), body)
    # A frame that pandas read from under a title has its header among the rows.
    has_names = 2 * header[-1].count("") < len(header[-1]) or header[-1][-1:] != [""]
    return Sheet(file, container, rows, header_rows=len(header) * has_names)


def _name(column: Any) -> Any:
    return "" if _UNNAMED.fullmatch(str(column)) else column


def _index_columns(frame: pd.DataFrame) -> list[int]:
    """The levels of the index that say something which the columns do not."""
    if not any(frame.index.names) and frame.index.equals(pd.RangeIndex(len(frame))):
        return []
    return [level for level, name in enumerate(frame.index.names) if name not in list(frame.columns)]


def _cells(frames: Iterable[pd.DataFrame], levels: list[int]) -> Iterator[tuple[Any, ...]]:
    for frame in frames:
        for start in range(0, len(frame), _CHUNK_ROWS):
            part = frame.iloc[start : start + _CHUNK_ROWS]
            columns = [part.index.get_level_values(level).to_series() for level in levels]
            columns += [column for _, column in part.items()]
            yield from zip(*map(_plain_cells, columns), strict=True)


def _plain_cells(column: pd.Series) -> list[Any]:
    if column.dtype == np.float32:  # 0.99956 as it was typed, not 0.9995599985
        column = pd.Series(column.to_numpy().astype(str).astype(float))
    if column.dtype == object:  # a list in a cell is then refused as any other text would be
        column = column.map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
    return column.astype(object).where(column.notna().to_numpy(), "").tolist()
