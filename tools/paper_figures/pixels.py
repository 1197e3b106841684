"""Figures 8, 13, 14 and 18: the steps from one pixel's recording to its response."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pnpuct_gpu as pn
from pnpuct_gpu.pipeline.signals import PixelTrace
from pnpuct_gpu.simulate import Camera, Material, plate

from .drawing import COUNTS, TIME, beside_the_panel, grid
from .experiments import COLD_FRAMES, POINTS, Measurement, label, measurements

_HALF_SPACE = plate(math.inf, Material(conductivity=1.6, diffusivity=1e-6), heat_loss=0)
_WEAK_POWER = 100.0  # W/m^2, so that the noise shows


def long_pulse_and_code() -> Figure:
    excitation = pn.Excitation(pn.legendre(17), t_bit=3, fps=10)
    figure, plots = grid("a long pulse and a code of equal power, on a half-space", 3, 2, (13, 9))
    (pulse_heat, code_heat), (pulse_plot, recorded), (removed, compressed) = plots
    camera, generator = Camera(noise=1.0), np.random.default_rng(0)
    scale = _WEAK_POWER * camera.counts_per_kelvin
    times = excitation.response_times()
    truth = scale * _HALF_SPACE.pulse_response(times, excitation.t_bit)
    rise = scale * _HALF_SPACE.response(excitation.frame_levels(), excitation.fps)
    samples = generator.normal(np.append(np.zeros(COLD_FRAMES), rise), camera.noise)
    trace = pn.trace_pixel(samples, excitation, start=COLD_FRAMES)

    pulse_heat.step(np.append(0, times), np.append(0, times < excitation.t_bit), where="post")
    pulse_heat.set(title="(a) One pulse of 3 s", xlabel=TIME, ylabel="share of full power")
    code_heat.step(trace.times, excitation.frame_levels(), where="post", color="tab:red")
    code_heat.set(title=f"(b) {excitation}", xlabel=TIME, ylabel="share of full power")
    _draw_recording(recorded, trace)
    recorded.set_title("(b) Recorded, with the DC fit")
    recorded.legend()
    removed.plot(trace.times, trace.ac, color="tab:purple", lw=0.8)
    removed.set(title="(b) After the DC removal", xlabel=TIME, ylabel=COUNTS)
    for axes, title, measured in (
        (pulse_plot, "(a) Recorded", generator.normal(truth, camera.noise)),
        (compressed, "(b) Compressed", trace.response),
    ):
        axes.plot(times, measured, lw=0.8)
        axes.plot(times, truth, "k--", label="true response")
        error = np.sqrt(np.mean(np.square(measured - truth)))
        axes.set(
            title=f"{title}: {error:.2f} counts rms from the truth", xlabel=TIME, ylabel=COUNTS
        )
        axes.legend()
    compressed.sharey(pulse_plot)
    return figure


def steps() -> Figure:
    measurement = measurements()[0]
    figure, (top, middle, bottom) = beside_the_panel("the steps at the sound point", measurement)
    trace = _sound_trace(measurement, preview=False)
    _draw_recording(top, trace)
    top.set_title("Recorded, with the DC fit")
    top.legend()
    assert trace.ac is not None
    middle.plot(trace.times, trace.ac, color="tab:purple", lw=0.8)
    middle.set(title="After the DC removal", xlabel=TIME, ylabel=COUNTS)
    y, x = POINTS["S1"]
    truth = measurement.scene.truth(measurement.excitation)[:, y, x]
    bottom.plot(trace.response_times, trace.response, lw=0.8, label="matched")
    bottom.plot(trace.response_times, truth, "k--", label="true response")
    bottom.set(title="Compressed", xlabel=TIME, ylabel=COUNTS)
    bottom.legend()
    return figure


def dc_removal(*, preview: bool) -> Figure:
    title = f"the DC removal at the sound point{', one frame a bit' if preview else ''}"
    figure, plots = grid(title, 2, 2, (13, 8))
    marker = "." if preview else ""
    for axes, measurement in zip(plots.flat, measurements(), strict=True):
        trace = _sound_trace(measurement, preview)
        _draw_recording(axes, trace, marker)
        axes.plot(
            trace.times, trace.ac, color="tab:purple", lw=0.8, marker=marker, label="what remains"
        )
        axes.set_title(f"{label(measurement.excitation)}: {len(trace.times)} frames")
    plots[0, 0].legend()
    return figure


def _sound_trace(measurement: Measurement, preview: bool) -> PixelTrace:
    excitation, (y, x) = measurement.excitation, POINTS["S1"]
    samples = measurement.frames[:, y, x]
    if not preview:
        return pn.trace_pixel(samples, excitation, start=COLD_FRAMES)
    slow = pn.Excitation(excitation.code, excitation.t_bit, 1 / excitation.t_bit)
    return pn.trace_pixel(samples[COLD_FRAMES :: excitation.frames_per_bit], slow)


def _draw_recording(axes: Axes, trace: PixelTrace, marker: str = "") -> None:
    assert trace.dc is not None
    assert trace.removed_dc is not None
    axes.plot(trace.times, trace.signal, color="tab:red", lw=0.8, marker=marker, label="recorded")
    axes.plot(trace.times, trace.dc, color="tab:green", label="DC fit")
    axes.plot(trace.times, trace.removed_dc, "k--", label="removed: fit x (1 - bias)")
    axes.set(xlabel=TIME, ylabel=COUNTS)
