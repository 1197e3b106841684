"""Checks on the fields of the classes that describe a part or a rig."""

import math
from numbers import Real

from pnpuct_gpu.errors import InputError


def require_within(owner: object, *names: str, least: float = 0, most: float = math.inf) -> None:
    for name in names:
        value = getattr(owner, name)
        if not (isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most):
            bounds = f" of at least {least:g}" if least > -math.inf else ""
            bounds += f" and at most {most:g}" if most < math.inf else ""
            raise InputError(f"{name} must be a finite number{bounds}, not {value!r}")


def require_finite(owner: object, *names: str) -> None:
    require_within(owner, *names, least=-math.inf)


def require_kinds(owner: object, **kinds: type) -> None:
    for name, kind in kinds.items():
        if not isinstance(value := getattr(owner, name), kind):
            wanted = "Rectangle, Ellipse or Polygon" if kind.__name__ == "Shape" else kind.__name__
            raise InputError(f"{name} must be a {wanted}, not {value!r}")


def freeze_pairs(owner: object, *names: str) -> None:
    """Store each field as a tuple (y, x), because solutions are looked up by description."""
    for name in names:
        object.__setattr__(owner, name, as_pair(name, getattr(owner, name)))


def as_pair(name: str, value: object) -> tuple[float, float]:
    try:
        y, x = map(float, value)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        y = x = math.nan
    if not (math.isfinite(y) and math.isfinite(x)):
        raise InputError(f"{name} must be two finite numbers (y, x), not {value!r}")
    return y, x


def freeze_lists(owner: object, **kinds: tuple[type, ...]) -> None:
    """Store each field as a tuple, and check what it holds."""
    for name, allowed in kinds.items():
        given = getattr(owner, name)
        if not isinstance(given, list | tuple) or not all(isinstance(e, allowed) for e in given):
            wanted = " or ".join(kind.__name__ for kind in allowed)
            raise InputError(f"{name} must be a list of {wanted}, not {given!r}")
        object.__setattr__(owner, name, tuple(given))
