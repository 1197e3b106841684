"""One frame as CSV or other text."""

import re
from pathlib import Path

from numpy.typing import NDArray

from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.damage import truncated
from pnpuct_gpu.io.frames.views import OneImage
from pnpuct_gpu.io.limits import require_plausible
from pnpuct_gpu.io.recording import ReadOptions, Recording
from pnpuct_gpu.io.text.files import decode, split_lines
from pnpuct_gpu.io.text.tables import Table, read_table, title_fields

_TITLE_BYTES = 4096
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d[.,]\d{1,9})$")


def read(path: Path, options: ReadOptions) -> Recording:
    values, fields = _checked_table(path)
    return Recording(
        OneImage(path, load, values),
        "text",
        path,
        fps=metadata.stated_rate(fields),
        units=metadata.stated_units(fields),
        details={"first_values": values[0, :4].tolist()},  # which show how the marks were read
    )


def load(path: Path) -> NDArray:
    return _checked_table(path).values


def clock_reading(path: Path) -> float | None:
    """The time of day in a title line, in seconds, if it has a fraction."""
    with path.open("rb") as file:
        fields = title_fields(split_lines(decode(file.read(_TITLE_BYTES)))[:-1])
    for name, value in fields.items():
        match = _TIME_OF_DAY.search(value)
        if match and metadata.key_of(name) in ("time", "rectime", "timestamp"):
            return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    return None


def _checked_table(path: Path) -> Table:
    table = read_table(path)
    height, width = table.values.shape
    require_plausible((1, height, width), 8, path)
    stated = {metadata.key_of(name): metadata.positive(v) for name, v in table.fields.items()}
    for key, found, what in (("imageheight", height, "rows"), ("imagewidth", width, "columns")):
        if found < (wanted := stated.get(key) or 0):
            raise truncated(
                path, f"it holds {found} of the {wanted:g} {what} that its title states"
            )
    return table
