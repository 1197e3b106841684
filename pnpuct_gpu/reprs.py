"""A `repr` that fits on a screen, however large the arrays and lists within."""

from dataclasses import MISSING, fields
from typing import Any

_MOST_ITEMS = 4


def short_repr(thing: Any) -> str:
    """Of a named tuple, or of a dataclass without the fields that are at their defaults."""
    if isinstance(thing, tuple):
        shown = thing._asdict()  # type: ignore[attr-defined]
    else:
        shown = {
            each.name: getattr(thing, each.name)
            for each in fields(thing)
            if each.repr and not _is_default(getattr(thing, each.name), each)
        }
    listed = ", ".join(f"{name}={_short(value)}" for name, value in shown.items())
    return f"{type(thing).__name__}({listed})"


def _is_default(value: Any, field: Any) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return not getattr(value, "ndim", 0) and value == default


def _short(value: Any) -> str:
    if getattr(value, "ndim", 0):
        return f"<{'x'.join(map(str, value.shape))} {value.dtype}>"
    if type(value) in (tuple, list):
        if len(value) > _MOST_ITEMS:
            return f"<{len(value)} of {type(value[0]).__name__}>"
        return f"({', '.join(map(_short, value))}{',' * (len(value) == 1)})"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
