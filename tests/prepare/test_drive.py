"""A log of the heating, against a simulated wall whose answer is known in closed form."""

import numpy as np
import pytest
import scipy.io.wavfile
from scipy.signal import fftconvolve, lfilter

import pnpuct_gpu as pn
from tests.support.cuda_standin import cupy, installed, standin  # noqa: F401
from tests.support.recording_files import write_hdf5

FPS, RATE = 10, 200  # frames and samples a second; a bit lasts one
LS31 = pn.legendre(31, first=-1)
WALLS = np.linspace(0.5, 6, 12)  # seconds after which the back wall shows
QUIET = {"tell": print, "fps": FPS}


def step_response(times):
    """(times, walls), by the method of images."""
    times = np.maximum(times, 1e-12)[:, None]
    echoes = sum(0.7**n * np.exp(-(n**2) * WALLS / times) for n in range(1, 12))
    return 100 * np.sqrt(times) * (1 + 2 * echoes)


def lamp(code=LS31, periods=2, began=1.0, lag=0.0, droop=0.0, t_bit=1.0):
    """The mean power between one sample and the next, and the power at each."""
    count = round((began + (len(code) * periods + 1) * t_bit) * RATE)
    bits = np.floor(((np.arange(count) + 0.5) / RATE - began) / t_bit).astype(int)
    levels = np.tile(code.levels, periods)
    told = np.where((bits >= 0) & (bits < len(levels)), levels[bits % len(levels)], 0)
    if not lag:
        return told, told
    kept = np.exp(-1 / (lag * RATE))
    power = lfilter([0, 1 - kept], [1, -kept], told) * (1 - droop * bits.clip(0) / len(levels))
    return (power + np.roll(power, -1)) / 2, power


def filmed(mean_power, noise=0.0):
    steps = np.diff(step_response(np.arange(-1, len(mean_power)) / RATE), axis=0)
    rise = fftconvolve(mean_power[:, None], steps, axes=0)[: len(mean_power) : RATE // FPS]
    cube = np.repeat(8000 + rise[:, None, :], 12, axis=1)
    return cube + np.random.default_rng(0).normal(0, noise, cube.shape)


def save_log(path, power, delay=0.0, noise=0.0):
    volts = 0.2 + 3 * power + np.random.default_rng(1).normal(0, 3 * noise, len(power))
    rows = np.column_stack([np.arange(len(power)) / RATE + delay, volts])
    np.savetxt(path, rows, "%.5f", ",", header="time (s),photodiode (V)", comments="")
    return path


def worst_error(result):
    truth = step_response(result.times) - step_response(result.times - 1)
    return np.abs(result.response[:].mean(axis=1) - truth).max() / truth.max()


@pytest.mark.parametrize(("began", "droop"), [(1.0, 0.0), (1.0, 0.1), (1.035, 0.1)])
def test_a_lag_of_three_tenths_of_a_bit_no_longer_bends_the_response(tmp_path, began, droop):
    mean, power = lamp(began=began, lag=0.3, droop=droop)
    cube, log = filmed(mean), save_log(tmp_path / "log.csv", power, noise=0.003)
    blind = pn.process(cube, code=LS31, t_bit=1, start=10, method="lstsq", **QUIET)
    result = pn.process(cube, drive=log, method="lstsq", output=tmp_path / "out.h5", **QUIET)
    assert result.excitation == pn.Excitation(LS31, 1, FPS)
    assert (result.attributes["start"], result.quality_ok) == (10, True)
    assert result.attributes["drive_lag"] == pytest.approx(0.3, abs=0.005)
    assert result.attributes["drive_droop"] == pytest.approx(droop, abs=0.005)
    assert worst_error(blind) > 0.2
    assert worst_error(result) < 0.005


def test_the_verdict_and_the_mask_see_the_same_as_the_response(tmp_path):
    mean, power = lamp(lag=0.3, droop=0.1)
    cube = filmed(mean)[:, :1, :1] + np.random.default_rng(0).normal(0, 1, (640, 32, 32))
    cube[:, 5, 5] = cube[:, 5, 5].clip(max=np.quantile(cube[:, 5, 5], 0.7))
    options = {"drive": save_log(tmp_path / "log.csv", power), "method": "lstsq", **QUIET}
    result = pn.process(cube, threshold=6, drift=True, **options)
    assert np.argwhere(result.mask).tolist() == [[5, 5]]
    again = result.inspect()
    np.testing.assert_allclose(result.verdict.sensitivity_map, again.sensitivity_map, rtol=0.01)
    matched = pn.process(cube, **options | {"method": "matched"})
    assert "only method='lstsq'" in matched.warnings[-1]


@pytest.mark.usefixtures("standin")
def test_a_gpu_takes_the_lag_out_too(tmp_path):
    mean, power = lamp(pn.legendre(11, first=-1), lag=0.3)
    options = {"drive": save_log(tmp_path / "log.csv", power), "method": "lstsq", **QUIET}
    result = pn.process(filmed(mean).astype(np.float32), backend="cuda", **options)
    assert result.attributes["backend"] == "cuda"
    assert worst_error(result) < 0.01


@pytest.mark.parametrize(
    ("code", "periods", "lag"),
    [
        (pn.legendre(11, first=-1), 3, 0),
        (pn.legendre(11, first=1), 2, 0.45),
        (pn.legendre(13), 2, 0),
        (pn.legendre(13), 2, 0.2),
        (pn.mls(15), 2, 0.05),
        (pn.Code.from_bits([1, 0, 0, 1, 1, 1, 0, 1, 0, 0]), 2, 0.1),
    ],
)
def test_the_code_the_bit_time_and_the_start_are_found(tmp_path, code, periods, lag):
    mean, power = lamp(code, periods, began=2.3, lag=lag * 0.6, t_bit=0.6)
    log = save_log(tmp_path / "log.csv", power, noise=0.02)
    result = pn.process(filmed(mean, 0.5), drive=log, method="lstsq", **QUIET)
    assert result.excitation == pn.Excitation(code, 0.6, FPS, periods)
    assert (result.attributes["start"], result.quality_ok) == (23, True)


def test_every_kind_of_log(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    code = pn.legendre(11, first=-1)
    power = lamp(code)[0]
    cube, times, other = filmed(power, 0.5), np.arange(len(power)) / RATE, np.cos(power.cumsum())
    scipy.io.wavfile.write(tmp_path / "a.wav", RATE, np.c_[other, -power].astype(np.float32))
    with TdmsWriter(tmp_path / "a.tdms") as file:
        named = {"Room": other, "Lamp": 5 * power}
        file.write_segment(
            [ChannelObject("Run", n, v, {"wf_increment": 1 / RATE}) for n, v in named.items()]
        )
    rows = "".join(f"{1000 * t:.0f};{5 * p:.1f};ok\r\n" for t, p in zip(times, power, strict=True))
    (tmp_path / "a.csv").write_text(
        "Messung 3\nZeit;U;Status\nms;V;\n" + rows.replace(".", ","), "utf-16"
    )
    (tmp_path / "a.txt").write_text("Sample rate: 200 Hz\n" + "\n".join(map(str, power)))
    others = {"trigger": power[:: RATE // FPS], "daq/lamp": power, "daq/lamp_time": times}
    write_hdf5(tmp_path / "run.h5", cube, others=others)
    expected = pn.compress(cube, pn.Excitation(code, 1, FPS), start=10, method="lstsq")
    logs = [{"drive": tmp_path / f"a.{suffix}"} for suffix in ("tdms", "csv", "txt")]
    logs += [{"drive": tmp_path / "a.wav", "drive_channel": 2}, {"drive": "trigger"}]
    for log in [*logs, {"drive": "lamp"}]:
        result = pn.process(tmp_path / "run.h5", method="lstsq", **log, **QUIET)
        np.testing.assert_allclose(result.response, expected, atol=0.2, err_msg=str(log))
    with pytest.raises(pn.InputError, match=r"several channels; pass drive_channel .* 1, 2"):
        pn.process(cube, drive=tmp_path / "a.wav", **QUIET)


def test_clocks_that_tell_the_time_of_day_meet(tmp_path):
    power = lamp(pn.legendre(11, first=-1))[0]
    cube = filmed(power, 0.5)
    np.savez(tmp_path / "run.npz", frames=cube, time=1.7e9 + np.arange(len(cube)) / FPS)
    log = save_log(tmp_path / "log.csv", np.r_[np.zeros(3 * RATE), power], delay=1.7e9 - 3)
    result = pn.process(tmp_path / "run.npz", drive=log)
    assert (result.attributes["start"], result.warnings) == (10, [])


@pytest.mark.parametrize("delay", [-0.5, 40])
def test_without_a_shared_clock_the_frames_give_the_start(tmp_path, delay):
    power = lamp(pn.legendre(11, first=-1))[0]
    log = save_log(tmp_path / "log.csv", np.r_[np.zeros(RATE * (delay > 0)), power], delay)
    result = pn.process(filmed(power, 0.5), drive=log, **QUIET)
    assert (result.attributes["start"], result.quality_ok) == (10, True)
    assert "share no clock" in result.warnings[0]


def test_the_log_of_another_run_gives_no_pass(tmp_path):
    log = save_log(tmp_path / "log.csv", lamp(pn.legendre(11, first=1))[0])
    cube = filmed(lamp(pn.mls(15))[0], 0.5)
    assert pn.inspect(cube, drive=log, **QUIET).outcome == "inconclusive"


@pytest.mark.parametrize(
    ("power", "words"),
    [
        (np.random.default_rng(0).random(3000), "shows no code"),
        (np.repeat([0, 1, 0.0], 500), "switches 2 times"),
        (lamp(periods=1)[0], "not two or more periods"),
    ],
)
def test_a_log_without_a_code_is_refused(pnpuct, tmp_path, power, words):
    np.save(tmp_path / "run.npy", filmed(lamp()[0]))
    log = save_log(tmp_path / "log.csv", power)
    pnpuct("inspect", tmp_path / "run.npy", "--fps", FPS, "--drive", log).assert_refused(words)


def test_a_batch_takes_a_log_for_each_part_and_notices_a_new_one(pnpuct, tmp_path):
    power = lamp(pn.legendre(11, first=-1))[0]
    np.save(tmp_path / "run.npy", filmed(power, 0.5))
    (tmp_path / "list.csv").write_text("path,drive,fps\nrun.npy,lamp.csv,10\n")
    for noise, status in ((0, "done"), (None, "up to date"), (0.01, "done")):
        if noise is not None:
            save_log(tmp_path / "lamp.csv", power, noise=noise)
        outcome = pnpuct("batch", tmp_path / "list.csv", "-o", tmp_path / "out")
        assert outcome.assert_ok().out.startswith(f"1 {status};")
