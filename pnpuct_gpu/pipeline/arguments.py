"""From the library's keyword arguments, which are the commands' flags, to settings."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from difflib import get_close_matches
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.errors import InputError, argument, arguments
from pnpuct_gpu.excitation.codes import Code, named_code
from pnpuct_gpu.excitation.shots import Shot
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.labelled import as_y_x
from pnpuct_gpu.io.recording import ReadOptions
from pnpuct_gpu.io.text.codes import read_code
from pnpuct_gpu.parallel.connecting import ClusterOptions
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.prepare.options import PrepareOptions, as_region
from pnpuct_gpu.units import parse_bytes

if TYPE_CHECKING:
    from pnpuct_gpu.analysis.verdict import InspectionOptions

Tell = Callable[[str], None]  # hears a line for the user

# For each kind of options, its arguments and the fields that they fill.
_RENAMED = {"shot": "excitation", "name": "backend", "patience": "worker_timeout"}
_ARGUMENTS: dict[type, dict[str, str]] = {
    kind: {_RENAMED.get(each.name, each.name): each.name for each in fields(kind)}
    for kind in (ReadOptions, PrepareOptions, BackendOptions, ClusterOptions)
}
_SWITCHES = {"checks", "timestamps", "repair", "drift", "gpus"}
_OTHERS = ("code_on", "method", "preview", "memory", "second", "drift")


def read_arguments(
    given: Mapping[str, Any], tell: Tell | None = None, *, as_it_comes: bool = False
) -> tuple[Settings, ClusterOptions]:
    """An argument that is None counts as left out.

    With `as_it_comes`, the recording decides the method and whether drift is taken out.
    """
    method, drift = (None, "auto") if as_it_comes else ("matched", False)
    stated = _spelled_out({name: value for name, value in given.items() if value is not None})
    for name in _SWITCHES & stated.keys():
        if not isinstance(stated[name], bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {stated[name]!r}")
        stated[name] = bool(stated[name])
    left = dict(stated)
    if isinstance(left.get("code"), str | PathLike):
        left["code"] = read_code(fspath(left["code"]), on=left.pop("code_on", None), tell=tell)
    if "code_on" in left:
        raise InputError(
            f"{argument('code_on')} says how to read a code of 0 and 1; pass such a text or file "
            f"as {argument('code')}"
        )
    reading, preparing, backend, machines = (
        kind(**{own: left.pop(name) for name, own in names.items() if name in left})
        for kind, names in _ARGUMENTS.items()
    )
    second = left.pop("second", None)
    settings = Settings(
        reading,
        preparing,
        left.pop("method", method),
        left.pop("preview", None),
        machines.backend_for(backend, tell),
        parse_bytes(left.pop("memory", Settings.memory)),
        drift=left.pop("drift", drift),
        second=Path(second).absolute() if isinstance(second, str | PathLike) else second,
        inspection=inspection_options(left, needs_threshold=True) if left else None,
        flags=_as_flags(stated),
    )
    return settings, machines


def with_threshold(given: Mapping[str, Any]) -> dict[str, Any]:
    """For callers that always give a verdict."""
    from pnpuct_gpu.analysis.verdict import InspectionOptions

    stated = given.get("threshold")
    return {**given, "threshold": InspectionOptions.threshold if stated is None else stated}


def inspection_options(given: Mapping[str, Any], needs_threshold: bool) -> "InspectionOptions":
    from pnpuct_gpu.analysis.verdict import InspectionOptions  # only a verdict needs SciPy

    own = [each.name for each in fields(InspectionOptions)]
    others = [*_OTHERS, *(name for names in _ARGUMENTS.values() for name in names)]
    _require_known(given, own, own + others * needs_threshold)
    if needs_threshold and "threshold" not in given:
        verb = "belongs" if len(given) == 1 else "belong"
        raise InputError(f"{arguments(*given)} {verb} to a verdict; add {argument('threshold', 6)}")
    return InspectionOptions(
        **{name: as_y_x(each) for name, each in given.items() if each is not None}
    )


def _require_known(given: Iterable[str], known: list[str], suggested: list[str]) -> None:
    for name in given:
        if name not in known:
            near = get_close_matches(name, suggested, 1)
            remedy = f"did you mean {near[0]}?" if near else f"choose from {', '.join(suggested)}"
            raise InputError(f"unknown argument {name}; {remedy}")


def _spelled_out(given: dict[str, Any]) -> dict[str, Any]:
    """With an `Excitation` or a shot as the arguments that it stands for."""
    played = given.get("excitation")
    if isinstance(played, Excitation):
        del given["excitation"]
        own = vars(played)
    elif isinstance(played, Shot):
        given["excitation"] = played.name
        own = {"fps": played.fps} | ({"window": played.window} if played.window != "none" else {})
    else:
        return given
    if twice := [name for name in own if given.get(name, own[name]) != own[name]]:
        raise InputError(f"excitation already gives {arguments(*twice)}; state each once")
    return given | own


def _as_flags(given: Mapping[str, Any]) -> tuple[str, ...] | None:
    """The words that give a command the same settings. None if one is an array."""
    words = []
    for name, value in given.items():
        if name in _ARGUMENTS[ClusterOptions] or name == "expected_frames":
            continue
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            is_usual = getattr(PrepareOptions, name, False) is value
            words += [f"--{'no-' * (not value)}{flag}"] * (not is_usual)
            continue
        if isinstance(value, Code):
            is_named = named_code(value.name) == value
            value = value.name if is_named else ",".join(f"{each:g}" for each in value.values)
        elif name == "roi" and not isinstance(value, str):
            spans = as_region(value)
            value = ",".join(
                f"{first or 0}:{'' if last is None else last}" for first, last in spans
            )
        elif name == "raw_shape" and not isinstance(value, str):
            value = "x".join(map(str, value))
        elif not isinstance(value, str | Real | PathLike):
            return None
        words.append(f"--{flag}={value}")
    return tuple(words)
