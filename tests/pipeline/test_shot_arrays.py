"""Single shots as arrays: their names, and `compress` against its definition and the physics."""

import dask.array as da
import numpy as np
import pytest
from scipy import optimize, signal

import pnpuct_gpu as pn
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.simulate import Scene, nine_flaw_panel, plate
from tests.support.cuda_standin import cupy  # noqa: F401

FPS = 4
CODED = ["barker13:cooling=9", "golay16", "chirp:length=20,cooling=12", "nlchirp"]
EVERY = ["flash", "pulse:length=2", "step", "lockin:f=0.25,length=8", "golay8b", *CODED]
HALF_SPACE = plate(np.inf, heat_loss=0)


def recordings_of(shot, lead_in=0):
    scene = Scene(nine_flaw_panel((9, 11)))
    return [scene.record(half, lead_in).frames[:] for half in shot.halves()]


def as_argument(recordings):
    return tuple(recordings) if len(recordings) > 1 else recordings[0]


def by_definition(curve, half, start):
    """One pixel of one recording, by SciPy's fit and correlation."""
    rise = curve[start:] - curve[: start + 1].mean()
    count, step = half.total_frames, half.frames_per_bit
    impulses = [np.diff((np.arange(count) / FPS) ** p, prepend=0) for p in (1, 0.75, 0.5)]

    def responses(levels):
        return np.column_stack([np.convolve(levels, each)[:count] for each in impulses])

    weights = optimize.nnls(responses(half.frame_levels()), rise)[0]
    ripple = rise - responses(np.full(half.heated_frames, 0.5)) @ weights
    values = half.signal()
    taper = 1 if half.window == "none" else signal.windows.hann(2 * len(values) + 1)[1::2]
    taps = signal.upfirdn([1], taper * values, step)
    taps *= 2 / np.sum(taper * values**2) / len(half.halves())
    first = len(taps) - 1 + half.main_lobe.start * step
    return signal.correlate(ripple, taps)[first : first + half.cooling_frames]


@pytest.mark.parametrize("name", EVERY)
def test_a_shot_is_its_own_name_and_stays_between_off_and_full_power(name):
    shot = pn.shot(name, FPS)
    assert pn.shot(shot.name, FPS) == shot
    for half in shot.halves():
        levels = half.frame_levels()
        assert len(levels) == shot.total_frames
        assert levels.min() >= 0
        assert 0.95 < levels.max() <= 1
        assert not levels[shot.heated_frames :].any()


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("flash:cooling=1", [1, 0, 0, 0, 0]),
        ("Long pulse: length = 0.5s, cooling=0.25", [1, 1, 0]),
        ("step:length=1", [1, 1, 1, 1]),
        ("lock-in:f=1Hz,length=1", (1 + np.array([1, 1, -1, -1]) / np.sqrt(2)) / 2),
        ("barker3:t-bit=0.5;cooling=0.5", [1, 1, 1, 1, 0, 0, 0, 0]),
        ("golay4b:t_bit=0.25,cooling=0", [1, 1, 0, 1]),
    ],
)
def test_levels(name, levels):
    np.testing.assert_allclose(pn.shot(name, FPS).frame_levels(), levels, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ls31", "with code"),
        ("barker12", "choose a length"),
        ("golay12", "power of two"),
        ("barker13:t_bit=0.3", "fractional"),
        ("barker13:length=3", "barker13:t_bit="),
        ("chirp:f1=0,5", "f1 must|cannot read '5'"),
        ("chirp:f1=1,f1=1", "once"),
        ("chirp:f1=2", "stay below 2 Hz"),
        ("chirp:f1=0.01", "one cycle"),
        ("nlchirp:f0=0", "above 0"),
        ("pulse:length=nan", "finite"),
        ("pulse:length=0.01", "use flash"),
        ("step:length=1e308", "shorten"),
    ],
)
def test_bad_names_are_refused(name, words):
    with pytest.raises(pn.InputError, match=words):
        pn.shot(name, FPS)


def test_a_chirp_from_0_hz_has_the_main_lobe_of_a_sinc():
    assert pn.shot("chirp:f1=2,length=100", 200).t_bit == pytest.approx(1.2067 / 4, abs=2 / 200)


@pytest.mark.parametrize("window", ["none", "hann"])
@pytest.mark.parametrize("name", CODED)
def test_every_back_end_and_route_follows_the_definition(name, window):
    shot = pn.shot(name, FPS, window=window)
    recordings = recordings_of(shot, lead_in=3)
    expected = sum(
        np.apply_along_axis(by_definition, 0, frames.astype(float), half, 3)
        for frames, half in zip(recordings, shot.halves(), strict=True)
    )
    for backend, route in [("reference", "auto"), ("cpu", "direct"), ("cpu", "fft")]:
        found = pn.compress(as_argument(recordings), shot, backend=backend, start=3, route=route)
        np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


def test_a_golay_pair_gives_the_true_pulse_response_of_a_half_space():
    shot = pn.shot("golay16", FPS, t_bit=2)
    curves = [HALF_SPACE.response(half.frame_levels(), FPS) for half in shot.halves()]
    times = shot.response_times()
    roots = np.sqrt(times) - np.sqrt(np.maximum(times - 2, 0))
    truth = 2 * roots / (HALF_SPACE.layers[0].material.effusivity * np.sqrt(np.pi))
    np.testing.assert_allclose(pn.compress(curves, shot), truth, atol=1e-4 * truth.max())


def test_barker_gives_the_response_to_a_pulse_and_twelve_of_a_thirteenth():
    shot = pn.shot("barker13", FPS)
    times = shot.response_times()
    truth = sum(
        HALF_SPACE.pulse_response(times - lag, 1) / (13 if lag else 1) for lag in range(-12, 13, 2)
    )
    found = pn.compress(HALF_SPACE.response(shot.frame_levels(), FPS), shot)
    np.testing.assert_allclose(found, truth, atol=1e-4 * truth.max())


@pytest.mark.parametrize("name", ["chirp", "nlchirp"])
def test_a_chirp_gives_the_response_to_its_autocorrelation(name):
    shot = pn.shot(name, FPS)
    power = np.correlate(shot.signal(), shot.signal(), "full")
    power /= power.max()
    first = int(np.argmax(power >= 0.5))
    truth = HALF_SPACE.response(power, FPS)[first : first + shot.cooling_frames]
    found = pn.compress(HALF_SPACE.response(shot.frame_levels(), FPS), shot)
    np.testing.assert_allclose(found, truth, atol=1e-4 * truth.max())


@pytest.mark.parametrize("name", ["golay16", "chirp"])
def test_dask_arrays_lazy_frames_and_out_give_the_same(name):
    shot = pn.shot(name, FPS)
    recordings = recordings_of(shot)
    expected = pn.compress(as_argument(recordings), shot)
    chunked = [da.from_array(each, (50, 4 + n, 6)) for n, each in enumerate(recordings)]
    lazy = pn.compress(as_argument(chunked), shot)
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), expected, atol=1e-3)
    out = np.full_like(expected, np.nan)
    assert pn.compress(as_argument(list(map(ArrayFrames, recordings))), shot, out=out) is out
    np.testing.assert_allclose(out, expected, atol=1e-3)


@pytest.mark.parametrize("route", ["direct", "fft"])
@pytest.mark.parametrize("name", ["golay16", "chirp"])
def test_cuda_agrees_for_arrays_on_the_device_and_on_the_host(cupy, name, route):  # noqa: F811
    shot = pn.shot(name, FPS)
    recordings = recordings_of(shot, lead_in=2)
    expected = pn.compress(as_argument(recordings), shot, backend="reference", start=2)
    on_device = as_argument(list(map(cupy.asarray, recordings)))
    found = pn.compress(on_device, shot, start=2, route=route)
    assert isinstance(found, cupy.ndarray)
    np.testing.assert_allclose(found.get(), expected, atol=1e-4 * expected.max())
    found = pn.compress(as_argument(recordings), shot, backend="cuda", start=2, route=route)
    np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


def test_what_cannot_be_compressed_is_refused():
    golay, barker = pn.shot("golay16", FPS), pn.shot("barker13", FPS)
    frames = np.zeros((200, 2, 3), np.float32)
    for words, call in {
        "two recordings; pass": lambda: pn.compress(frames, golay),
        "one size and kind": lambda: pn.compress((frames, frames[:, :1]), golay),
        "in Dask": lambda: pn.compress((frames, da.from_array(frames)), golay),
        "overlaps": lambda: pn.compress((frames.copy(), frames), golay, out=frames[:64]),
        "use cooling=7": lambda: pn.compress(frames[:80], barker),
        "film at least 2 s": lambda: pn.compress(frames, pn.shot("barker13:cooling=0", FPS)),
        "use matched": lambda: pn.compress(frames, barker, "lstsq"),
        "recording to inspect": lambda: pn.compress(frames, pn.shot("flash", FPS)),
        "periodic code": lambda: pn.preview(frames, barker),
        "not barker13": lambda: pn.trace_pixel(frames[:, 0, 0], barker),
        "needs a periodic": lambda: pn.dc_coefficients(frames, barker),
    }.items():
        with pytest.raises(pn.InputError, match=words):
            call()
