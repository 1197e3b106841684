"""Names of single shots, such as 'barker13:t_bit=2' or 'chirp:f0=0,f1=0.5,length=30'."""

import math
import re
from dataclasses import dataclass, replace

from pnpuct_gpu.errors import InputError, argument, positive_number
from pnpuct_gpu.excitation import modulations
from pnpuct_gpu.excitation.shots import CODED, Shot

# What each kind takes, with its defaults. The cooling after a coded shot defaults to its length.
_PARAMETERS: dict[str, dict[str, float | None]] = {
    "flash": {"cooling": 30},
    "pulse": {"length": 5, "cooling": 30},
    "step": {"length": 60, "cooling": 0},
    "lockin": {"f": 0.1, "length": 60, "cooling": 0},
    "barker": {"t_bit": None, "cooling": None},
    "golay": {"t_bit": None, "cooling": None},
    "chirp": {"f0": 0, "f1": 0.5, "length": 30, "cooling": None},
    "nlchirp": {"f0": 0.005, "f1": 0.5, "length": 30, "cooling": None},
}
_ALIASES = {"longpulse": "pulse", "lfm": "chirp", "linearchirp": "chirp", "nlfm": "nlchirp"}
_ALIASES |= {"nonlinearchirp": "nlchirp", "barker": "barker13", "golay": "golay16"}
_TITLE = re.compile(r"(barker)([0-9]{1,9})|(golay)([0-9]{1,9})([ab]?)")
_CHOICES = "flash, pulse, step, lockin, barker13, golay16, chirp or nlchirp"
_MAY_BE_ZERO = {"chirp": ("f0", "f1", "cooling")}


@dataclass(frozen=True)
class ShotName:
    """A shot as it was named, before the camera's rate is known."""

    kind: str
    bits: int
    half: str
    given: dict[str, float]

    def with_t_bit(self, t_bit: float | None) -> "ShotName":
        if t_bit is None:
            return self
        if not self.bits:
            raise InputError(
                f"{self.kind} has no bits; leave out {argument('t_bit')}, and see its parameters"
            )
        if self.given.get("t_bit", t_bit) != t_bit:
            raise InputError(
                f"t_bit is given twice, as {self.given['t_bit']:g} and {t_bit:g}; give it once"
            )
        return replace(
            self, given=self.given | {"t_bit": positive_number(argument("t_bit"), t_bit)}
        )

    @property
    def is_coded(self) -> bool:
        return self.kind in CODED

    def with_half(self, half: str) -> "ShotName":
        return replace(self, half=half)

    def timed(self, fps: float) -> Shot:
        fps = positive_number(argument("fps"), fps)
        defaults = {key: each for key, each in _PARAMETERS[self.kind].items() if each is not None}
        values = {"t_bit": 1.0, "length": 1 / fps} | defaults | self.given
        length = self.bits * values["t_bit"] or values["length"]
        band = values.get("f0", values.get("f", 0.0)), values.get("f1", values.get("f", 0.0))
        cooling = values.get("cooling", length)
        made = Shot(self.kind, fps, length, cooling, self.bits, band, self.half)
        return made if made.is_coded else replace(made, length=made.heated_frames / fps)


def shot(name: str, fps: float, *, t_bit: float | None = None, window: str = "none") -> Shot:
    """An excitation that is played once.

    Parameters
    ----------
    name : str
        flash, pulse, step, lockin, barker13, golay16, chirp or nlchirp. Parameters follow a colon,
        in seconds and hertz: 'chirp:f0=0,f1=0.5,length=30,cooling=20'.
    fps : float
        Frames a second.
    t_bit : float, optional
        Seconds a bit of a Barker code or a Golay pair.
    window : {'none', 'tukey', 'hamming', 'hann', 'blackman'}
        The taper of the matched filter.

    Returns
    -------
    Shot
        It serves wherever an `Excitation` does.

    Examples
    --------
    >>> pn.shot("barker13:cooling=20", fps=5, t_bit=1).total_frames
    165
    """
    return replace(parse_shot(name).with_t_bit(t_bit).timed(fps), window=window)


def name_of(made: Shot) -> ShotName:
    return ShotName(made.kind, made.bits, made.half, made.parameters)


def parse_shot(text: str) -> ShotName:
    if not isinstance(text, str):
        raise InputError(f"a shot's name is text, not {type(text).__name__}; choose {_CHOICES}")
    title, _, listed = text.lower().partition(":")
    title = re.sub(r"[\s_-]", "", title)
    title = _ALIASES.get(title, title)
    kind, bits, half = title, 0, ""
    if match := _TITLE.fullmatch(title):
        kind, bits, half = match[1] or match[3], int(match[2] or match[4]), match[5] or ""
        (modulations.barker if kind == "barker" else modulations.golay_pair)(bits)
    if kind not in _PARAMETERS:
        raise InputError(
            f"unknown excitation {text!r}; choose {_CHOICES}, or name a pseudo-noise sequence with "
            f"{argument('code')}"
        )
    given: dict[str, float] = {}
    for item in filter(str.strip, re.split("[,;:]", listed)):
        key, _, value = (word.strip() for word in item.partition("="))
        key = key.replace("-", "_")
        if key not in _PARAMETERS[kind] or key in given:
            example = ",".join(
                f"{k}={10 if v is None else v}" for k, v in _PARAMETERS[kind].items()
            )
            raise InputError(
                f"cannot read {item.strip()!r} in the excitation {text!r}; give each parameter "
                f"once, in seconds or hertz, as in {title}:{example}"
            )
        given[key] = _number(key, value, key in _MAY_BE_ZERO.get(kind, ("cooling",)))
    return ShotName(kind, bits, half, given)


def _number(key: str, text: str, may_be_zero: bool) -> float:
    try:
        value = float(text.removesuffix("hz" if key.startswith("f") else "s")) + 0.0
    except ValueError:
        value = math.nan
    if not (0 < value < math.inf or (value == 0 and may_be_zero)):
        least = "of at least 0" if may_be_zero else "above 0"
        raise InputError(f"the excitation's {key} must be a finite number {least}, not {text!r}")
    return value
