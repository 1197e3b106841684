"""ImageJ's calibration of values, which it keeps in a TIFF's description."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.containers import metadata
from pnpuct_gpu.io.frames.views import LookedUpFrames, ScaledFrames, View
from pnpuct_gpu.io.recording import Recording

_NONE = 20
# By ImageJ's numbers: how many coefficients each function takes, and the function.
_FUNCTIONS: dict[float | None, tuple[int, Callable[..., NDArray]]] = {
    **{n: (n + 2, lambda x, *c: np.polynomial.polynomial.polyval(x, c)) for n in range(4)},
    4: (2, lambda x, a, b: a * np.exp(b * x)),
    5: (2, lambda x, a, b: a * x**b),
    6: (2, lambda x, a, b: a * np.log(b * x)),
    7: (4, lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b)),
    9: (3, lambda x, a, b, c: a + b * np.log(x - c)),
    11: (3, lambda x, a, b, c: a * np.exp(-b * x) + c),
    13: (3, lambda x, a, b, c: a * -np.expm1(-b * x) + c),
}


def calibrate(recording: Recording, fields: Mapping[str, Any]) -> None:
    """As ImageJ shows the values. It calibrates 8 and 16 bits, and takes floats as they are."""
    frames, number = recording.frames, metadata.as_number(fields.get("cf", _NONE))
    unit = metadata.as_text(fields.get("vunit"))
    if unit and unit != "Gray Value":
        recording.units = unit.replace("\\u00B0", "\N{DEGREE SIGN}")
    if number == _NONE:
        return
    if frames.dtype.kind == "f" or frames.dtype.itemsize > 2:
        recording.warnings.append(
            f"ImageJ's calibration is not applied, as ImageJ applies none to {frames.dtype.name}"
        )
        return
    count, function = _FUNCTIONS.get(number, (0, None))
    stated = (metadata.as_number(fields.get(f"c{place}")) for place in range(count))
    terms = [each for each in stated if each is not None and abs(each) < 1e30]
    if function is None or len(terms) < count:
        raise InputError(
            f"{recording.path} has ImageJ's calibration {str(fields['cf'])[:20]}, which cannot be "
            "applied; convert the stack to 32-bit in ImageJ and save it again"
        )
    # ImageJ holds signed values as unsigned ones, and calibrates those.
    shift = -int(np.iinfo(frames.dtype).min)
    clips = fields.get("zeroclip") == "true"
    recording.details["converted"] = "by ImageJ's calibration"
    if number == 0 and not clips:
        recording.frames = ScaledFrames(frames, terms[1], terms[0] + terms[1] * shift)
        return
    with np.errstate(all="ignore"):
        table = function(np.arange(256.0**frames.dtype.itemsize), *terms)
        table = np.where(np.abs(table) < 1e30, np.maximum(table, 0) if clips else table, np.nan)
    unsigned = View(frames, f"u{frames.dtype.itemsize}")
    recording.frames = LookedUpFrames(unsigned, np.roll(table, -shift), recording.path)
