"""Which files of a folder are one recording, judged by their names."""

import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from pathlib import PurePath

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io import catalogue
from pnpuct_gpu.io.containers import choices
from pnpuct_gpu.io.containers.numbering import in_order, natural_key, numbered_series
from pnpuct_gpu.io.recording import Doubts
from pnpuct_gpu.io.stamps.names import is_dated
from pnpuct_gpu.io.stamps.tables import is_clock_name

_MINOR_SHARE = 0.1  # a series this much shorter than the longest is dark frames or notes
# What programs add to a name when they go on in another file: _1, (2), _part2, -file002, @0001.
_SEQUEL = re.compile(
    r"(?:[-_ .@]{0,3}(?:part|file|x|\()?[-_ ]?)(\d{1,9})\)?(?=(\.ome)?\.\w+$)", re.IGNORECASE
)
_RESULTS = (".h5", ".hdf5")
_SUFFIXES = tuple(
    suffix for each in catalogue.FORMATS if each is not catalogue.ZARR for suffix in each.suffixes
)


def readable_names(names: Iterable[str]) -> list[str]:
    return sorted(n for n in names if not n.startswith(".") and n.lower().endswith(_SUFFIXES))


def series_in(files: list[str]) -> dict[str, list[str]]:
    """With 'run.tif' at the head of 'run_1.tif' and 'run_2.tif'."""
    files = [name for name in files if not is_clock_name(name)]
    series = numbered_series(files)
    single = set(files).difference(*series.values())
    lone = {re.sub(r"\d+(?=\)?(\.ome)?\.\w+$)", "#", name): [name] for name in sorted(single)}
    for pattern, names in (lone | series).items():
        if (head := _head_of(names[0])) in single and not is_dated(names):
            series[pattern] = [head, *names]
    return series


def major(series: dict[str, list[str]]) -> dict[str, list[str]]:
    longest = max(map(len, series.values()), default=0)
    return {name: each for name, each in series.items() if len(each) > _MINOR_SHARE * longest}


def members(names: list[str]) -> list[str]:
    """All that may bear on a folder's recording, and not the results that were written there."""
    files = readable_names(names)
    series = series_in(files)
    others = [each for each in series.values() if not each[0].lower().endswith(_RESULTS)]
    frames = set(filter(_is_image, files)).union(*major(series).values(), *others)
    return sorted(frames.union(filter(is_clock_name, names))) if frames else []


def others_than(names: list[str], files: list[str]) -> list[str]:
    """But for the results that users write beside frames of another format."""
    results = () if names[0].lower().endswith(_RESULTS) else _RESULTS
    return sorted(name for name in set(files) - set(names) if not name.lower().endswith(results))


def choose(
    folder: object, files: list[str], wanted: str | None, is_picture: Callable[[str], bool]
) -> list[str]:
    """Pictures, which programs save beside the data, do not compete with those."""
    series = series_in(files)
    if wanted in series:
        return series[wanted]
    if wanted is not None:
        matching = [name for name in files if fnmatchcase(name, wanted.replace("#", "*"))]
        found = list(series_in(matching).values())
        if len(found) == 1 and len(found[0]) == len(matching):
            return found[0]
        if len({natural_key(name)[::2] for name in matching}) == 1:
            return sorted(matching, key=natural_key)
        problem = f"{wanted!r} does not match one series of frames in {folder}"
    else:
        if len(series) > 1:
            series = {n: each for n, each in series.items() if not is_picture(each[0])} or series
        series = _without_copies(major(series))
        if len(series) == 1 or (len(files) == 1 and _is_image(files[0])):
            chosen = next(iter(series.values()), files)
            _refuse_strays(folder, files, chosen)
            return chosen
        if not series and not any(map(_is_image, files)):
            raise InputError(
                f"the folder {folder} holds no series of numbered files; name a recording in it, "
                "or use pnpuct batch"
            )
        problem = f"{folder} holds {'several series of' if series else 'no numbered'} frames"
    listed = {name: f"{len(each)} files" for name, each in series.items()}
    raise choices.ask(problem, "--dataset", listed or dict.fromkeys(files, "1 file"))


def ordered(names: list[str], folder: object, are_frames: bool) -> tuple[list[str], Doubts]:
    """Of one series, whose files are single frames or else pieces of a stack."""
    head = [] if len(names) < 2 or _head_of(names[1]) != names[0] or is_dated(names) else names[:1]
    rest, warnings, gap = in_order(names[len(head) :], str(folder))
    if head and are_frames:
        if not _sequel_number(rest[0]):
            return rest, Doubts(warnings, gap)
        warnings.append(f"{head[0]} has no number, and is taken for the frame before {rest[0]}")
    gap = gap and (gap if are_frames else gap.replace("frame(s)", "file(s)", 1))
    return head + rest, Doubts(warnings, gap)


def _is_image(name: str) -> bool:
    return name.lower().endswith(catalogue.FRAME_SUFFIXES)


def _without_copies(series: dict[str, list[str]]) -> dict[str, list[str]]:
    """Exported frames come before the arrays or the camera's files that lie beside them."""
    images = {name: each for name, each in series.items() if _is_image(each[0])}
    stems = [{PurePath(name).stem for name in each} for each in series.values()]
    return images if images and all(each == stems[0] for each in stems) else series


def _sequel_number(name: str) -> int | None:
    match = _SEQUEL.search(name)
    return int(match[1]) if match else None


def _head_of(name: str) -> str | None:
    """The name that this one follows directly, if it does."""
    return _SEQUEL.sub("", name, 1) if _sequel_number(name) in (0, 1, 2) else None


def _refuse_strays(folder: object, files: list[str], chosen: list[str]) -> None:
    """'Frame_9.TIF' after 'frame_8.tif' is a frame that would be lost."""
    own = natural_key(chosen[-1])[::2]
    for name in sorted(set(files) - set(chosen)):
        theirs = natural_key(name)[::2]
        if [word.lower() for word in theirs] == [word.lower() for word in own] and theirs != own:
            raise InputError(f"{folder} holds both {chosen[0]} and {name}; spell the names alike")
