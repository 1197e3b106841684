"""Settling what a file leaves open: which array is the recording, and which axis is time."""

from collections.abc import Sequence
from typing import NamedTuple

from pnpuct_gpu.errors import InputError, argument

_MOST_LISTED = 8
_LONGEST_LEAD_IN = 0.5  # one period, of at least two
_CONSPICUOUS = 2  # no camera's frames are this much longer than both of the other axes
_LABELS = {
    **dict.fromkeys(("t", "time", "times", "frame", "frames", "timestamp"), "t"),
    **dict.fromkeys(("y", "row", "rows", "height", "h"), "y"),
    **dict.fromkeys(("x", "col", "cols", "column", "columns", "width", "w"), "x"),
}


class ChoiceError(InputError):
    """The file can be read in several ways, and `flag` picks one of `candidates`."""

    flag: str
    candidates: dict[str, str]  # each value of the flag, and what it would give


def ask(problem: str, flag: str, candidates: dict[str, str]) -> ChoiceError:
    listed = [f"{value} ({meaning})" for value, meaning in candidates.items()]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"{len(listed) - _MOST_LISTED} more that pnpuct info lists"]
    name = argument(flag.removeprefix("--"))
    error = ChoiceError(f"{problem}; pass {name} with one of {', '.join(listed)}")
    error.flag, error.candidates = flag, candidates
    return error


class AxisOrder(NamedTuple):
    axes: str
    reason: str

    def __str__(self) -> str:
        return f"{self.axes} ({self.reason})"


def stated_order(axes: str) -> AxisOrder:
    letters = axes.strip().lower().replace(",", "").replace(" ", "")
    if sorted(letters) != ["t", "x", "y"]:
        raise InputError(f"cannot read the axes {axes!r}; give t, y and x in order, such as yxt")
    return AxisOrder(letters, "as given")


def axis_letter(label: str) -> str:
    """'t', 'y' or 'x'; '' for a name that does not tell."""
    return _LABELS.get(label.strip().lower(), "")


def labelled_order(labels: Sequence[str]) -> AxisOrder | None:
    """From names such as ('y', 'x', 'time'). Unnamed image axes are taken as y, then x."""
    letters = [axis_letter(label) for label in labels]
    unnamed = [letter for letter in "yx" if letter not in letters]
    if len(letters) != 3 or letters.count("t") != 1 or letters.count("") != len(unnamed):
        return None
    return AxisOrder(
        "".join(letter or unnamed.pop(0) for letter in letters), "from the axes' names"
    )


def order_with_time_at(axis: int, reason: str) -> AxisOrder:
    return AxisOrder(("tyx", "ytx", "yxt")[axis], reason)


def guessed_order(
    shape: Sequence[int], expected: int | None, convention: AxisOrder | None, where: str
) -> AxisOrder:
    """Time first or time last, by the format's convention and the frames that are needed."""
    usual = convention or AxisOrder("tyx", "assumed")
    other = AxisOrder("yxt" if usual.axes == "tyx" else "tyx", "from the expected frame count")
    usual_count, other_count = (shape[order.axes.index("t")] for order in (usual, other))
    stands_out = other_count > _CONSPICUOUS * max(usual_count, shape[1])
    if expected is None or max(usual_count, other_count) < expected:
        if not stands_out:
            return usual
    elif usual_count == other_count:
        if convention:
            return usual
    elif other_count < expected or usual_count == expected:
        return convention or AxisOrder(usual.axes, other.reason)
    elif usual_count < expected:
        # A recording that was stopped early must not pass as one of another order.
        if other_count == expected or stands_out:
            return other
    elif other_count == expected:
        if usual_count > (1 + _LONGEST_LEAD_IN) * expected:
            return other
    elif convention:
        return usual
    needed = f", and the excitation needs {expected} frames" if expected else ""
    raise ask(
        f"time may be the first or the last axis of {where}: its shape is {tuple(shape)}{needed}",
        "--axes",
        {axes: describe_cube([shape[axes.index(a)] for a in "tyx"]) for axes in ("tyx", "yxt")},
    )


def describe_cube(shape: Sequence[int]) -> str:
    return f"{shape[0]} frame{'' if shape[0] == 1 else 's'} of {shape[1]}x{shape[2]}"
