"""What probably heated the part, when the stated account does not fit. Only a fit is offered."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pnpuct_gpu.errors import argument
from pnpuct_gpu.excitation.codes import Code, codes_of_length
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.checks.account import Account, Trace
from pnpuct_gpu.prepare.checks.matching import Match, match
from pnpuct_gpu.prepare.timing.start import find_start, last_cold_frame

_LONGEST_OTHER_CODE = 131
_FIRST_BITS = 48  # that the search for a bit time begins with
_WIDEST_FACTOR = 8.0
_FAIR_MISFIT = 0.1


Suspects = Iterator[tuple[Account, str]]


def diagnose(
    trace: Trace, account: Account, stated: Match, ticks: Floats, *, seek: bool
) -> str | None:
    """A cause and its remedy. With `seek`, the start is not known."""

    def started(other: Account) -> Account:
        return replace(other, began=find_start(trace, other, ticks))

    def other_starts() -> Suspects:
        if not seek:
            moved = started(account)
            if moved.began != account.began:
                yield moved, start_advice(trace, moved, ticks)

    groups: list[Iterable[tuple[Account, str]]] = [other_starts()]
    if isinstance(account.code, Code):
        unsought = replace(account, began=_first_rise(trace, account)) if seek else account
        groups = [
            chain(other_starts(), _relatives(account, account.code)),
            chain(_strangers(trace, unsought), _shorter_runs(account)),
        ]
    for suspects in groups:
        least, best = math.inf, None
        for other, advice in suspects:
            found = match(trace, started(other) if seek else other)
            # A part's lag hides a start that is a bit early, so a close second does not win.
            if found and _convinces(found, stated) and 1 - found.explained < 0.7 * least:
                least, best = 1 - found.explained, advice
        if best:
            return best
    return None


def _convinces(found: Match, stated: Match) -> bool:
    is_far_better = 1 - found.explained < 0.4 * (1 - stated.explained)
    return (
        found.is_good and found.explained > 0.7 and (found.misfit < _FAIR_MISFIT or is_far_better)
    )


def _strangers(trace: Trace, account: Account) -> Suspects:
    for code in _best_named(trace, account):
        yield (
            replace(account, code=code),
            f"it fits {code.name}; pass {argument('code', code.name)}",
        )
    t_bit = _best_bit_time(trace, account)
    rounded = float(f"{t_bit:.4g}")
    advice = (
        f"it fits {t_bit * trace.fps:.4g} frames a bit, not {account.t_bit * trace.fps:.4g}; "
        f"pass {argument('t_bit', rounded)}, or correct {argument('fps')}"
    )
    is_seen = (
        account.began + len(account.pattern) * t_bit < trace.times[-1] and t_bit * trace.fps > 0.9
    )
    if is_seen and abs(t_bit / account.t_bit - 1) * account.bits > 0.02:
        yield replace(account, t_bit=t_bit), advice


def _shorter_runs(account: Account) -> Suspects:
    for periods in range(max(1, account.periods - 8), account.periods):
        remedy = f"pass {argument('periods', periods)}" if periods > 1 else "record at least two"
        advice = f"the heating ends after period {periods}; {remedy}"
        yield replace(account, periods_played=periods), advice


def start_advice(trace: Trace, account: Account, ticks: Floats) -> str:
    """For a heating that fits the code from `account.began` on."""
    is_code = isinstance(account.code, Code)
    if account.began < -0.5 / trace.fps:
        return (
            f"{'the code is shifted: ' * is_code}it fits if the heating started about "
            f"{-account.began / account.t_bit:.3g} bits before the first frame; start the camera "
            f"before the heating{', or give the code from the bit that was played first' * is_code}"
        )
    frame = int(np.abs(ticks - account.began).argmin())
    return (
        f"the heating starts at frame {frame}{', or the code is shifted' * is_code}; "
        f"pass {argument('start', frame)} or {argument('start', 'auto')}"
    )


def _relatives(account: Account, code: Code) -> Suspects:
    names = {each: each.name for each in codes_of_length(len(code))}
    for values, cause in (
        (-code.values, "the polarity is inverted: the part warms where the code says off"),
        (code.values[::-1], "it fits the code played backwards"),
    ):
        if not np.isin(values, (0, 1)).all() and (other := Code(values)) != code:
            remedy = (
                f"pass {argument('code', names[other])}"
                if other in names
                else "give the code as played"
            )
            yield replace(account, code=other), f"{cause}; {remedy}"
    for other in names:
        if other != code:
            yield (
                replace(account, code=other),
                f"it fits {other.name}; pass {argument('code', other.name)}",
            )


def _likeness(trace: Trace, began: float, t_bits: Floats, levels: Floats) -> Floats:
    """For each bit time, how the rise during each bit correlates with a half-space's."""
    edges = began + np.outer(t_bits, np.arange(len(levels) + 1))
    rises = np.diff(np.interp(edges, trace.times, trace.curve), axis=1)
    kernel = np.diff(np.sqrt(np.arange(9)), 2, prepend=0)
    expected = np.convolve(levels, kernel)[: len(levels)]
    rises -= rises.mean(axis=1, keepdims=True)
    expected -= expected.mean()
    sizes = np.linalg.norm(rises, axis=1) * np.linalg.norm(expected)
    return rises @ expected / np.maximum(sizes, 1e-300)


def _best_named(trace: Trace, account: Account) -> list[Code]:
    bits = min(2 * _LONGEST_OTHER_CODE, int(account.positions(trace.times[-1:])[0]))

    def likeness(code: Code) -> float:
        levels = np.tile(code.levels, account.periods)[:bits]
        score = _likeness(trace, account.began, np.array([account.t_bit]), levels)[0]
        return float(np.arctanh(0.99 * score) * math.sqrt(len(levels)))

    lengths = (each for each in range(7, bits // 2 + 2) if each != len(account.pattern))
    return sorted((code for each in lengths for code in codes_of_length(each)), key=likeness)[-3:]


def _best_bit_time(trace: Trace, account: Account) -> float:
    """A wide search on the first bits, narrowed on ever more of them, then the best fit."""
    t_bit, width, bits = account.t_bit, math.log(_WIDEST_FACTOR), _FIRST_BITS
    while True:
        levels = account.levels[:bits]
        t_bits = t_bit * np.exp(np.arange(-width, width, 0.1 / len(levels)))
        t_bit = float(t_bits[_likeness(trace, account.began, t_bits, levels).argmax()])
        if bits >= account.bits:
            break
        width, bits = 0.5 / bits, 4 * bits

    def explained(each: float) -> float:
        found = match(trace, replace(account, t_bit=each))
        return found.explained if found else 0.0

    best = explained(t_bit)
    for slip in (0.2, 0.1, 0.05, 0.025, 0.012, 0.006):
        trials = [t_bit * (1 + sign * slip / account.bits) for sign in (-1, 1)]
        best, t_bit = max((best, t_bit), *((explained(each), each) for each in trials))
    whole = round(t_bit * trace.fps) / trace.fps
    return whole if abs(whole / t_bit - 1) * account.bits < 0.03 else t_bit


def _first_rise(trace: Trace, account: Account) -> float:
    """When the curve first leaves its cold level: a start that needs no bit time."""
    delay = int(np.argmax(account.levels > 0)) * account.t_bit
    return float(trace.times[last_cold_frame(trace.curve, 0.03)]) - delay
