"""An Excel workbook: a sheet a frame, or a sheet that holds the whole sequence."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError, import_extra
from pnpuct_gpu.io.containers import choices, metadata
from pnpuct_gpu.io.containers.numbering import in_order, left_out, numbered_series
from pnpuct_gpu.io.damage import decoding
from pnpuct_gpu.io.formats.text import stated_image
from pnpuct_gpu.io.frames.views import LoadedFrames, unlike_first
from pnpuct_gpu.io.limits import MOST_PIXELS, require_decodable
from pnpuct_gpu.io.recording import Doubts, ReadOptions, Recording
from pnpuct_gpu.io.stamps.names import clock_in_names
from pnpuct_gpu.io.stamps.tables import is_clock_name, log_clocks
from pnpuct_gpu.io.text.columns import log_of
from pnpuct_gpu.io.text.sequences import folded, frame_blocks, title_clocks
from pnpuct_gpu.io.text.tables import DECIMAL, is_numbers, table_of

_FEWEST_SHEETS = 6


def read(path: Path, options: ReadOptions) -> Recording:
    return _read(path, options)[0]


def holds_recording(path: Path) -> bool:
    """Whether it has a sheet for each of many frames, unlike the notes that lie in an archive."""
    with decoding(path, "the list of sheets"), ZipFile(path) as archive:
        sheets = [each for each in archive.infolist() if "worksheets/sheet" in each.filename]
    sizes = np.array([each.file_size for each in sheets] or [0])
    return int(np.isclose(sizes, np.median(sizes), rtol=0.1).sum()) >= _FEWEST_SHEETS


def _load(options: ReadOptions, path: Path) -> NDArray:
    return _read(path, options)[1]


def _read(path: Path, options: ReadOptions) -> tuple[Recording, NDArray]:
    sheets = _sheets(path)
    timing = [name for name in sheets if is_clock_name(f"{name}.csv")]
    names, doubts = _chosen(path, {n: s for n, s in sheets.items() if n not in timing}, options)
    where = [f"the sheet {name} in {path}" for name in names]
    pieces = [(sheets[name], place, 1) for name, place in zip(names, where, strict=True)]
    if len(names) == 1 and (blocks := frame_blocks(lines := sheets[names[0]], where[0])):
        pieces = [(lines[each.first : each.end], where[0], each.first + 1) for each in blocks]
    tables = [table_of(lines, place, DECIMAL, first) for lines, place, first in pieces]
    for table, (_, place, _) in zip(tables, pieces, strict=True):
        if table.values.shape != tables[0].values.shape:
            raise unlike_first(
                path, place.removesuffix(f" in {path}"), table.values, tables[0].values
            )
    if len(tables) == 1:
        cube, clocks = folded(tables[0], stated_image(options), where[0])
    else:
        cube = np.stack([table.values for table in tables])
        titles = [[line for line in lines if not _is_row(line)] for lines, _, _ in pieces]
        clocks = title_clocks(titles) + (clock_in_names(names) if len(names) > 1 else [])
    for name in timing:
        clocks += log_clocks(
            log_of(sheets[name], f"the sheet {name} in {path}"), f"the sheet {name}"
        )
    others = [name for name in sheets if name not in {*names, *timing} and any(sheets[name])]
    recording = Recording(
        LoadedFrames(path, partial(_load, options), cube),
        "Excel workbook",
        path,
        fps=metadata.stated_rate(tables[0].fields),
        units=metadata.stated_units(tables[0].fields),
        details={"sheets": " to ".join(dict.fromkeys([names[0], names[-1]]))},
        warnings=left_out(others, "sheet"),
        clocks=clocks,
        doubts=doubts,
    )
    return recording, cube


def _is_row(line: str) -> bool:
    return is_numbers(line) and ":" not in line


def _chosen(
    path: Path, sheets: dict[str, list[str]], options: ReadOptions
) -> tuple[list[str], Doubts]:
    filled = [name for name, lines in sheets.items() if sum(map(_is_row, lines)) > 1]
    if not filled:
        raise InputError(f"{path} has no sheet with rows of numbers; export the frames again")
    series = numbered_series(filled)
    if options.dataset in filled:
        return [options.dataset], Doubts()
    if options.dataset is None and not series:
        return filled, Doubts()
    if options.dataset not in series and (options.dataset is not None or len(series) > 1):
        listed = {name: f"{len(each)} sheets" for name, each in series.items()}
        problem = f"{path} holds other series of sheets"
        raise choices.ask(problem, "--dataset", listed or dict.fromkeys(filled, "1 sheet"))
    names, uneven, gap = in_order(series[options.dataset or next(iter(series))], str(path))
    return names, Doubts(uneven, gap)


def _sheets(path: Path) -> dict[str, list[str]]:
    """As lines of text, so that titles and numbered rows are understood as they are there."""
    openpyxl = import_extra("openpyxl", "formats", "reading an Excel workbook")
    with decoding(path, "the sheets"), warnings.catch_warnings(action="ignore"):
        with ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.infolist())
        require_decodable([size], 1, path)
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return {sheet.title: _lines(sheet, path) for sheet in book.worksheets}


def _lines(sheet: Any, path: Path) -> list[str]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: list[Sequence[object]] = list(sheet.iter_rows(values_only=True))
    width = max(map(len, rows), default=0)
    if width * len(rows) > MOST_PIXELS:
        raise InputError(f"a sheet of {path} spans {len(rows):,}x{width:,} cells; export it as CSV")
    filled = (
        next(at for at, cell in enumerate([*row, 0]) if cell is not None)
        for row in rows
        if any(cell is not None for cell in row)
    )
    left = min(filled, default=0)
    cells = (["" if cell is None else str(cell) for cell in row[left:]] for row in rows)
    return [";".join(row + [""] * (width - left - len(row))) if any(row) else "" for row in cells]
