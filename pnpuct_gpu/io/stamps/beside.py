"""Which of the tables that lie beside a recording are its clock."""

from pathlib import Path

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.io.stamps.tables import is_clock_name, may_be_clock, table_clocks, tables_beside

_MOST_TABLES = 8  # more such files are frames
_LONGEST_LINE = 1000  # bytes a frame; a larger table is a log of something else


def add_table_clocks(recording: Recording, path: Path) -> dict[str, str]:
    """Gives the name of the file that each added clock is in."""
    count, doubts = len(recording.frames), []
    found: dict[str, str] = {}
    if recording.times is not None or count < 2:
        return {}
    for table in _tables_in(path, recording.files) if recording.files else tables_beside(path):
        is_named = is_clock_name(table.name)
        if not is_named and table.stat().st_size > _LONGEST_LINE * count:
            continue
        try:
            clocks = table_clocks(table, recording.files)
        except InputError as error:
            doubts += [f"{table.name} is not used as time stamps: {error}"] * is_named
            continue
        if not recording.files and (other := _other_owner(table, path)):
            doubts.append(
                f"{table.name} may be the clock of {other}, so it is not used as time stamps; "
                f"name it {path.stem}_{table.name}"
            )
        elif is_named or 0.5 < len(clocks[0].values) / count < 2:  # else another instrument's
            recording.clocks += clocks
            found |= {each.name: table.name for each in clocks}
    recording.doubt(doubts)
    return found


def _tables_in(folder: Path, frames: list[str]) -> list[Path]:
    others = {each.name for each in folder.iterdir() if not each.name.startswith(".")}
    names = sorted(others.difference(frames), key=lambda name: (not is_clock_name(name), name))
    paths = [folder / name for name in names[:_MOST_TABLES]]
    return [path for path in paths if path.is_file() and may_be_clock(path)]


def _other_owner(table: Path, path: Path) -> str | None:
    if table.name.startswith(path.stem):
        return None
    others = (each.name for each in path.parent.iterdir() if each.suffix == path.suffix)
    return next((name for name in others if name != path.name and not is_clock_name(name)), None)
