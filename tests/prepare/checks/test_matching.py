"""Does a recording match its code? All recordings here are simulated."""

from dataclasses import replace

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.prepare.recording import prepare_recording
from tests.support.laboratory import (
    Setup,
    as_recording,
    prepare_and_judge,
    random_setup,
    wrong_accounts,
)

LS31 = Setup()
ROOMY = Setup(lead_in=40, run_on=700)


def complaint(recording, options):
    quality = prepare_recording(recording, options).quality
    assert not quality.ok
    (warning,) = quality.warnings
    return warning


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"noise": 0},
        {"noise": 0, "is_rounded": False, "lead_in": 30},
        {"noise": 0, "peak": 3, "lead_in": 100, "filled": 0.6},
        {"peak": 2.5},
        {"peak": 20, "drift": -60, "shared_noise": 1},
        {"curvature": 0.05, "droop": 0.05, "peak": 600},
        {"lamp_lag": 0.4},
        {"filled": 0.08, "image": (64, 80)},
        {"image": (1, 1)},
        {"image": (9, 1)},
        {"fps": 1, "thickness": 0.7e-3},
        {"code": pn.mls(4095), "fps": 10, "t_bit": 0.1, "image": (4, 8)},
        {"code": pn.Code.from_values([1, 1, -1, 0.5, -1, -1, 1, -1, 0, 1]), "periods": 5},
    ],
    ids=str,
)
def test_a_good_recording_raises_no_warning(changes):
    setup = replace(LS31, **changes)
    quality = prepare_and_judge(setup.record(), setup.options()).quality
    assert (quality.ok, quality.warnings, quality.figures["fit"]) == (True, [], "good")


def test_a_part_seen_from_behind_raises_no_warning():
    # Parker's series for the far face of an insulated plate, whose diffusion time is 3 bits.
    times, terms = np.arange(620) / 10, np.arange(1, 60)
    impulse = 1 + 2 * np.exp(-np.outer(times, terms**2) * np.pi**2 / 3) @ (-1.0) ** terms
    impulse[0] = 0
    rise = np.convolve(np.repeat(np.tile(LS31.code.levels, 2), 10), impulse)[:620]
    cube = 8000 + 5 * rise[:, None, None] + np.random.default_rng(0).normal(0, 2, (620, 8, 32))
    assert prepare_recording(as_recording(cube, 10), LS31.options()).quality.warnings == []


def test_the_figures_describe_the_fit():
    figures = prepare_recording(LS31.record(), LS31.options()).quality.figures
    assert figures["fit_explained"] > 0.999
    assert figures["fit_misfit"] < 0.01
    assert figures["pulse_peak"] == pytest.approx(LS31.truth().max(axis=0).mean(), rel=0.1)
    assert figures["pixel_noise"] == pytest.approx(LS31.noise, rel=0.2)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"code": pn.legendre(31, first=1)}, "pass code='ls31-'"),
        ({"code": pn.legendre(31)}, "pass code='ls31-'"),
        ({"code": pn.mls(31)}, "pass code='ls31-'"),
        ({"code": pn.legendre(23, first=-1)}, "pass code='ls31-'"),
        ({"code": pn.Code(-LS31.code.values)}, "polarity is inverted"),
        ({"code": pn.Code(LS31.code.values[::-1])}, "backwards"),
        ({"t_bit": 1.1}, "pass t_bit=1,"),
        ({"t_bit": 0.5}, "pass t_bit=1,"),
        ({"fps": 20}, "10 frames a bit, not 20"),
        ({"start": 0}, "pass start=40 "),
        ({"start": 39}, "pass start=40 "),
        ({"start": 41}, "pass start=40 "),
        ({"start": 350}, "pass start=40 "),
        ({"periods": 3}, "pass periods=2"),
        ({"start": "auto", "code": pn.mls(31)}, "pass code='ls31-'"),
    ],
    ids=str,
)
def test_a_wrong_statement_is_caught_with_what_was_meant(changes, advice):
    assert advice in complaint(ROOMY.record(), ROOMY.options(**changes))


@pytest.mark.parametrize("start", [0, "auto"])
def test_a_camera_that_started_late_is_told(start):
    cube = replace(LS31, periods=3).film()[70:]
    assert "shifted" in complaint(as_recording(cube, 10), LS31.options(start=start))


def test_values_that_fall_with_heat_are_inverted_polarity():
    assert "polarity" in complaint(as_recording(16383 - LS31.film(), 10), LS31.options())


def test_a_rate_of_29_97_stated_as_30_is_caught():
    setup = replace(LS31, fps=29.97, run_on=5)
    recording = as_recording(setup.film(setup.even_times()), 30)
    assert "it fits 29.97 frames a bit" in complaint(recording, setup.options())


def test_one_wrong_bit_of_a_long_code_is_named():
    setup = Setup(pn.mls(1023), t_bit=0.1, fps=10, image=(4, 8))
    values = setup.code.values.copy()
    values[500] *= -1
    played = replace(setup, code=pn.Code(values)).record()
    assert "in bit 500;" in complaint(played, setup.options())


def test_a_part_that_jumps_is_caught_where_it_does():
    cube = LS31.film()
    cube[400:] -= 300
    assert "near frame 40" in complaint(as_recording(cube, 10), LS31.options())


@pytest.mark.parametrize("start", [0, "auto"])
@pytest.mark.parametrize("changes", [{}, {"noise": 0}, {"drift": 30, "shared_noise": 1}], ids=str)
def test_no_heating_is_said_to_be_so(changes, start):
    cold = replace(LS31, peak=0, **changes)
    assert "no heating" in complaint(cold.record(), cold.options(start=start))


def test_checks_can_be_switched_off():
    quality = prepare_recording(LS31.record(), LS31.options(code=pn.mls(31), checks=False)).quality
    assert (quality.ok, quality.warnings, quality.figures["fit"]) == (True, [], "not checked")


def test_a_run_too_short_to_check_says_so():
    setup = Setup(pn.legendre(3, first=-1), fps=1)
    assert "too few" in prepare_recording(setup.record(), setup.options()).quality.figures["fit"]


@pytest.mark.parametrize("seed", range(8))
def test_random_measurements_pass_and_their_misstatements_do_not(seed):
    setup = replace(random_setup(seed), lamp_lag=0)
    assert prepare_and_judge(setup.record(), setup.options()).quality.warnings == []
    for name, (filmed, options) in wrong_accounts(setup).items():
        assert not prepare_recording(filmed.record(), options).quality.ok, name


@pytest.mark.parametrize("noise", [0, 2.5])
def test_a_frozen_stretch_that_matters_spoils_the_result(noise):
    cube = replace(LS31, noise=noise).film()
    clean = pn.compress(cube, pn.Excitation(LS31.code, 1, 10))
    cube[301:321] = cube[300]
    prepared = prepare_and_judge(as_recording(cube, 10), LS31.options())
    (warning,) = prepared.quality.warnings
    assert "frozen from frame 301 to 320" in warning
    assert not prepared.quality.ok
    assert not prepared.mask.any()
    error = np.abs(pn.compress(cube, prepared.excitation) - clean).max() / clean.max()
    assert prepared.quality.figures["frozen_error"] == pytest.approx(error, rel=0.5)


def test_a_frozen_stretch_before_the_heating_is_only_reported():
    cube = ROOMY.film()
    cube[11:20] = cube[10]
    cube[700:750] = cube[699]  # after the heating, where it is of no concern
    prepared = prepare_recording(as_recording(cube, 10), ROOMY.options(start="auto"))
    assert (prepared.start, prepared.quality.ok) == (40, True)
    assert prepared.quality.figures["frozen_frames"] == 9
    assert "frozen from frame 11 to 19" in prepared.quality.warnings[0]
