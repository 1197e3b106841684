"""lstsq against the true pulse response of simulated plates."""

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.simulate import plate

PAPER = [
    (pn.legendre(61), 20),
    (pn.legendre(31, -1), 40),
    (pn.legendre(23, -1), 56),
    (pn.legendre(17), 76),
]
WALLS = [plate(mm / 1000, heat_loss=loss) for mm in (0.7, 1, 2.8, 6, 12) for loss in (2, 25)]


@pytest.mark.parametrize(("code", "phases"), PAPER, ids=str)
@pytest.mark.parametrize(("periods", "tolerance"), [(2, 5e-4), (3, 5e-3), (4, 5e-3), (5, 5e-3)])
def test_within_tolerance_of_the_truth(code, phases, periods, tolerance):
    excitation = pn.Excitation(code, phases / 40, 40, periods)
    frames = np.column_stack([wall.response(excitation.frame_levels(), 40) for wall in WALLS])
    times = excitation.response_times()
    truth = np.column_stack([wall.pulse_response(times, excitation.t_bit) for wall in WALLS])
    result = pn.compress(293 + 500 * frames, excitation, "lstsq") / 500
    assert np.max(np.abs(result - truth) / truth.max(axis=0)) < tolerance


@pytest.mark.parametrize(("code", "phases"), PAPER, ids=str)
def test_less_noise_than_cyclic(code, phases):
    excitation = pn.Excitation(code, phases / 40, 40)
    heating = 5e4 * plate(2.8e-3).response(excitation.frame_levels(), 40)[:, None]
    noise = np.random.default_rng(1).standard_normal((excitation.total_frames, 600))
    noise[0] = 0  # an error in the baseline would count against cyclic alone
    gain = {
        method: pn.compress(heating + noise, excitation, method).var(axis=1).mean() ** 0.5
        for method in ("lstsq", "cyclic")
    }
    assert gain["cyclic"] == pytest.approx(2 / np.sqrt(code.gain), rel=0.02)
    assert gain["lstsq"] < gain["cyclic"]


def test_needs_no_perfect_code():
    excitation = pn.Excitation(pn.legendre(17, first=1), 1, 4)
    wall = plate(2.8e-3)
    result = pn.compress(wall.response(excitation.frame_levels(), 4), excitation, "lstsq")
    truth = wall.pulse_response(excitation.response_times(), 1)
    np.testing.assert_allclose(result, truth, atol=5e-4 * truth.max())


@pytest.mark.parametrize(
    ("code", "method", "message"),
    [
        (pn.legendre(17, first=-1), "matched", "matched cannot use the code ls17-.*lstsq.*ls19-"),
        (pn.Code.from_values([1, 1, -1, -1, 1, -1]), "cyclic", "cyclic cannot use.*sidelobes"),
        (pn.Code.from_values([1, -1] * 8), "lstsq", "lstsq cannot use"),
        (pn.mls(8191), "lstsq", "lstsq cannot use mls8191.*matched"),
    ],
    ids=str,
)
def test_a_code_that_the_method_cannot_use(code, method, message):
    with pytest.raises(pn.InputError, match=message):
        pn.compress(np.zeros(2 * len(code)), pn.Excitation(code, 1, 1), method)
