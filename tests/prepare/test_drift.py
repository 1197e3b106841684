"""Drift on simulated panels: the same frames with and without it must give the same response."""

from functools import cache

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.operators.drift import make_drift_plan
from pnpuct_gpu.prepare.drift import estimate_drift
from pnpuct_gpu.simulate import Camera, Scene, nine_flaw_panel
from pnpuct_gpu.simulate.random_panels import random_panel

EXCITATION = pn.Excitation(pn.legendre(31, -1), t_bit=1, fps=5)
START, SHAPE = 5, (49, 62)
TIMES = np.arange(-START, EXCITATION.total_frames)[:, None, None] / EXCITATION.fps
Y, X = np.indices(SHAPE)
COUPON = (Y > 5) & (Y < 43) & (X > 8) & (np.hypot(Y - 20, X - 30) > 5)
UNEVEN = 1 + 0.3 * np.sin(X / 13) * np.cos(Y / 17)


@cache
def panel():
    """The rise in counts, the emissivity, and the peak of the response."""
    drawn = random_panel(101, flawed=False, shape=SHAPE)
    scene = Scene(drawn.panel, Camera(offset=0, offset_spread=0, noise=0, bits=None))
    emissivity = drawn.emissivity * COUPON
    peaks = (scene.truth(EXCITATION)[:] * emissivity).max(axis=0)
    return scene.record(EXCITATION, START).frames[:] * emissivity, emissivity, rms(peaks)


def at_rest(seed=0, power=1.0, flicker=0.0, shake=0.0):
    rise, emissivity, _ = panel()
    rng = np.random.default_rng(seed)
    frames = 8000 + 300 * emissivity + power * rise
    for gradient in np.gradient(frames.mean(axis=0)):
        frames += rng.normal(0, shake, TIMES.shape) * gradient
    frames += rng.normal(0, flicker, TIMES.shape) + rng.normal(0, flicker, (*frames.shape[:2], 1))
    return (frames + 2.5 * rng.standard_normal(frames.shape, np.float32)).astype(np.float32)


def warmth(kelvin, decay=120):
    return 100 * kelvin * panel()[1] * np.exp(-TIMES / decay)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def drift_of(frames, method="lstsq", mask=None, excitation=EXCITATION, start=START):
    plan = make_drift_plan(excitation, method, start)
    return estimate_drift(
        np.tensordot(plan.frame_weights(), frames[: plan.input_frames], 1).astype("f4"), plan, mask
    )


def errors(added, method="lstsq"):
    """What the drift does to the response before and after its removal, in shares of the peak."""
    rest = at_rest()
    wanted = pn.compress(rest, EXCITATION, method, start=START)
    response = pn.compress(rest + added, EXCITATION, method, start=START)
    drift, before = drift_of(rest + added, method), response - wanted
    drift.remove(response)
    return drift, before / panel()[2], (response - wanted) / panel()[2]


@pytest.mark.parametrize("method", ["matched", "cyclic", "lstsq"])
@pytest.mark.parametrize(("kelvin", "decay"), [(3, 100), (-3, 200), (8, 150)])
def test_a_warm_or_cold_part_responds_as_at_rest(method, kelvin, decay):
    drift, before, after = errors(warmth(kelvin * UNEVEN, decay), method)
    assert rms(after) < 0.12 * rms(before)
    assert drift.is_significant
    assert drift.share == pytest.approx(rms(before), rel=0.15)


def test_neither_the_outline_nor_the_labels_are_blurred():
    drift, before, after = errors(warmth(3 * UNEVEN))
    assert rms(after[:, ~COUPON]) < 0.003
    assert np.abs(after.mean(axis=0)).max() < 0.25 * rms(before[:, COUPON])
    true_slopes = (warmth(3 * UNEVEN)[-1] - warmth(3 * UNEVEN)[START]) / EXCITATION.duration
    assert rms(drift.images[0] - true_slopes) < 0.08 * rms(true_slopes)


def test_a_drifting_camera_is_corrected_off_the_part_too():
    _, before, after = errors(1.5 * TIMES)
    assert np.abs(after.mean(axis=0)).max() < 0.2 * rms(before)


def test_a_hand_print_is_taken_out_where_it_is_and_is_no_cause_for_a_warning():
    spot = np.exp(-(np.square(Y - 33) + np.square(X - 48)) / 50)
    drift, before, after = errors(warmth(2 * spot))
    assert rms(after) < 0.5 * rms(before)
    assert not drift.is_significant


@pytest.mark.parametrize(
    "rig",
    [{}, {"flicker": 2}, {"shake": 0.2}, {"power": 0.02, "flicker": 2}, {"power": 0}],
    ids=str,
)
def test_at_rest_next_to_nothing_is_changed(rig):
    drifts = [drift_of(at_rest(seed, **rig)) for seed in range(6)]
    assert not any(drift.is_significant for drift in drifts)
    assert sum(drift.images.any() for drift in drifts) <= 1


@pytest.mark.parametrize("noise", [0, 2.5])
@pytest.mark.parametrize("method", ["matched", "cyclic", "lstsq"])
def test_the_default_panel_does_not_drift(noise, method):
    scene = Scene(nine_flaw_panel((24, 32)), Camera(noise=noise, bits=14 if noise else None))
    assert drift_of(scene.record(EXCITATION, START).frames[:], method).share < 0.002


def test_bad_pixels_do_not_spread_and_get_their_neighbours_drift():
    frames = at_rest() + warmth(3)
    wanted = drift_of(frames).images[0]
    mask = np.zeros(SHAPE, np.uint8)
    mask[30, 40] = mask[:, 20] = 4
    frames[:, mask > 0] = 500 * TIMES[:, 0]
    frames[100, 10, 50], frames[7, 35, 15] = np.nan, np.inf
    frames[150:, 12, 45] += 200  # it blinks, and the mask has missed it
    slopes = drift_of(frames, mask=mask).images[0]
    is_off = np.abs(slopes - wanted) > 0.2 * np.abs(wanted).max()
    assert np.isfinite(slopes).all()
    assert not is_off[mask == 0].any()
    assert is_off[mask > 0].mean() < 0.15  # where a neighbour lies off the part


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    frames = at_rest() + warmth(3)
    assert drift_of(frames * scale).share == pytest.approx(drift_of(frames).share, rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (5, 2)])
def test_tiny_images(shape):
    frames = (at_rest() + warmth(10))[:, 30 : 30 + shape[0], 40 : 40 + shape[1]]
    assert drift_of(frames).images[0].mean() == pytest.approx(-5.8, rel=0.3)


@pytest.mark.parametrize("value", [0, 8000, np.nan])
def test_frames_that_show_nothing(value):
    drift = drift_of(np.full((len(TIMES), 4, 5), value, np.float32), "matched")
    assert (drift.share, drift.is_significant, drift.images.any()) == (0, False, False)


def test_removal_from_a_tile_and_from_window_means():
    drift = drift_of(at_rest() + warmth(3), "matched")
    whole = np.zeros((EXCITATION.frames_per_period, *SHAPE), np.float32)
    drift.remove(whole)
    means = np.zeros((31, 10, 20), np.float32)
    drift.remove(means, slice(5, 15), slice(30, 50), drift.curves.reshape(4, 31, 5).mean(axis=2))
    wanted = whole[:, 5:15, 30:50].reshape(31, 5, 10, 20).mean(axis=1)
    assert np.abs(wanted).max() > 1
    np.testing.assert_allclose(means, wanted, atol=1e-3)


def test_real_camera_noise_is_no_drift(recordings):
    with h5py.File(recordings / "coded" / "panel.h5") as file:
        [frames] = (dataset[:] for dataset in file.values())
    excitation = pn.Excitation(pn.legendre(23, -1), 0.5, 4)
    assert drift_of(frames, excitation=excitation, start=0).share < 0.002


def test_a_warm_plate_from_another_simulator(recordings):
    parts = recordings.parent / "parts"
    if not parts.is_dir():
        pytest.skip(f"no simulated parts at {parts}")
    with h5py.File(parts / "plate-warm.h5") as file:
        frames = file["frames"][:]
    truth = np.load(parts / "plate-warm-response.npz")["response"].astype(np.float32)
    excitation = pn.Excitation(pn.legendre(31, -1), 1, 10)
    response = pn.compress(frames, excitation, "lstsq", start=10)
    assert rms(response - truth) > 0.07 * truth.max()
    drift_of(frames, excitation=excitation, start=10).remove(response)
    assert rms(response - truth) < 0.02 * truth.max()
