"""Simulated recordings with a laboratory's faults, by the simulator's exact heat conduction."""

from dataclasses import dataclass, replace

import numpy as np

import pnpuct_gpu as pn
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.prepare.pixels.mask import judge_pixels, measure_pixels
from pnpuct_gpu.prepare.recording import prepare_recording
from pnpuct_gpu.simulate import plate

_CODES = ("ls11-", "ls19+", "ls23-", "ls31", "ls31-", "ls43+", "ls61", "mls15", "mls31", "mls127")


@dataclass(frozen=True)
class Setup:
    code: pn.Code = pn.legendre(31, first=-1)  # noqa: RUF009
    t_bit: float = 1.0
    fps: float = 10.0
    periods: int = 2
    lead_in: int = 0
    run_on: int = 0  # frames after the heating
    image: tuple[int, int] = (12, 32)
    thickness: float = 2.8e-3
    peak: float = 150.0  # counts, of the response to one bit
    noise: float = 2.5  # counts
    shared_noise: float = 0.0  # counts, the same in all pixels
    drift: float = 0.0  # counts over the recording
    curvature: float = 0.0  # the share that the camera's reading lacks at the top
    droop: float = 0.0  # the share of its power that the lamp loses over the run
    lamp_lag: float = 0.0  # seconds
    filled: float = 1.0  # the share of the image's height and width that the part fills
    is_rounded: bool = True
    seed: int = 0

    @property
    def heated_frames(self):
        return round(len(self.code) * self.periods * self.t_bit * self.fps)

    def options(self, **changes):
        stated = PrepareOptions(self.code, self.t_bit, None, self.periods, self.lead_in)
        return replace(stated, **changes)

    def even_times(self):
        return np.arange(self.lead_in + self.heated_frames + self.run_on) / self.fps

    def truth(self):
        """The response to one bit, at the whole number of frames a bit that is nearest."""
        count = round(self.t_bit * self.fps)
        times = np.arange(len(self.code) * count) * self.t_bit / count
        return self._image([wall.pulse_response(times, self.t_bit) for wall in self._walls()])

    def film(self, times=None):
        """Frames at `times`, or at an even rate. Only an even rate shows a lamp's faults."""
        rng = np.random.default_rng([self.seed, 1])
        rise = self._image([self._rise(wall, times) for wall in self._walls()])
        rise *= 1 - self.curvature * rise / (rise.max() or 1)
        progress = np.linspace(0, 1, len(rise))
        shared = self.drift * (progress + 0.3 * np.sin(5 * progress + rng.uniform(0, 6)))
        shared += rng.normal(0, self.shared_noise, len(rise))
        counts = rise + shared[:, None, None] + rng.normal(8000, 40, self.image)
        counts += self.noise * rng.standard_normal(counts.shape, dtype=np.float32)
        return np.rint(counts).astype(np.uint16) if self.is_rounded else counts.astype(np.float32)

    def record(self, times=None):
        return as_recording(self.film(times), self.fps, times)

    def _walls(self):
        return plate(self.thickness), plate(self.thickness / 3)

    def _image(self, curves):
        rng = np.random.default_rng([self.seed, 0])
        y, x = np.meshgrid(*(np.linspace(0, 1, length) for length in self.image), indexing="ij")
        top, left = rng.uniform(0, 1 - self.filled, 2)
        on_part = (np.abs(y - top - self.filled / 2) <= self.filled / 2 + 1e-9) & (
            np.abs(x - left - self.filled / 2) <= self.filled / 2 + 1e-9
        )
        flaw = 0.5 * np.exp(-((y - 0.5) ** 2 + (x - 0.4) ** 2) / 0.05)
        shares = np.stack([1 - flaw, flaw]) * (1 - 0.15 * x - 0.1 * y) * on_part
        scale = self.peak / self._walls()[0].step_response([self.t_bit])[0]
        return scale * np.tensordot(np.column_stack(curves), shares, axes=1)

    def _rise(self, wall, times):
        levels = np.tile(self.code.levels, self.periods)
        if times is not None:
            switches = np.diff(levels, prepend=0, append=0)
            bits = np.flatnonzero(switches)
            ages = times[:, None] - self.lead_in / self.fps - bits * self.t_bit
            roots = np.sqrt(np.where(ages > 1e-9, ages, 0))
            table = np.linspace(0, roots.max(), 2000)
            return np.interp(roots, table, wall.step_response(table**2)) @ switches[bits]
        parts = 4 if self.lamp_lag else 1
        flux = np.repeat(levels, round(self.t_bit * self.fps) * parts)
        flux *= 1 - self.droop * (1 - np.exp(-np.linspace(0, 3, len(flux))))
        flux = np.pad(flux, (self.lead_in * parts, self.run_on * parts))
        if self.lamp_lag:
            lag = self.lamp_lag * self.fps * parts
            glow = np.exp(-np.arange(int(12 * lag) + 1) / lag)
            flux = np.convolve(flux, glow / glow.sum())[: len(flux)]
        return wall.response(flux, self.fps * parts)[::parts]


def as_recording(cube, fps=None, times=None):
    return Recording(ArrayFrames(cube), "simulation", fps=fps, times=times, simulated=True)


def prepare_and_judge(recording, options):
    """What a job does before it compresses, with the mask on the outcome."""
    prepared = prepare_recording(recording, options)
    frames = prepared.frames[: prepared.start + prepared.excitation.total_frames]
    prepared.mask = judge_pixels(measure_pixels(frames), prepared, options)
    return prepared


def random_setup(seed):
    """A sound measurement, with each of a laboratory's lesser faults present or not."""
    from pnpuct_gpu.excitation.codes import named_code

    rng = np.random.default_rng([seed, 2])

    def sometimes(most, chance=0.4):
        return rng.uniform(0, most) if rng.random() < chance else 0.0

    code = named_code(rng.choice(_CODES))
    frames_per_bit = int(rng.choice([1, 2, 3, 5, 10, 20, 40][: 7 if len(code) < 60 else 5]))
    t_bit = float(rng.choice([0.1, 0.5, 1.0, 2.0]))
    is_noisy = rng.random() < 0.85
    peak = float(np.exp(rng.uniform(np.log(5), np.log(300))))
    return Setup(
        code,
        t_bit,
        frames_per_bit / t_bit,
        periods=int(rng.choice([2, 2, 2, 3, 4])),
        lead_in=int(sometimes(len(code) * frames_per_bit + 1, 0.7)),
        run_on=int(sometimes(len(code) * frames_per_bit)),
        thickness=float(np.exp(rng.uniform(np.log(0.7e-3), np.log(12e-3)))),
        peak=peak,
        noise=rng.uniform(1, 5) * is_noisy,
        shared_noise=sometimes(min(1.0, peak / 20)) * is_noisy,
        drift=sometimes(30) * rng.choice([-1, 1]),
        curvature=sometimes(0.05) * rng.choice([-1, 1]),
        droop=sometimes(0.05),
        lamp_lag=sometimes(0.3 * t_bit, 0.25),
        filled=float(rng.choice([1, 1, 0.6, 0.35])),
        is_rounded=bool(rng.random() < 0.7),
        seed=seed,
    )


def wrong_accounts(setup):
    """By name, a setup as it was filmed and the options that misstate it."""
    rng = np.random.default_rng([setup.seed, 3])
    values, per_bit = setup.code.values, round(setup.t_bit * setup.fps)
    flipped = np.concatenate([[-1.0 if values[0] > 0 else 1.0], values[1:]])
    codes = {
        "another code": rng.permutation(values),
        "first bit": flipped,
        "reversed": values[::-1],
        "shifted": np.roll(values, rng.integers(1, len(values))),
        "inverted": -values,
    }
    cases = {
        name: (setup, setup.options(code=pn.Code.from_values(each)))
        for name, each in codes.items()
        if not np.array_equal(each, values)
    }
    roomy = replace(setup, run_on=setup.heated_frames + per_bit)
    cases["t_bit"] = roomy, roomy.options(t_bit=(per_bit + 1) / setup.fps)
    later = replace(roomy, lead_in=setup.lead_in + per_bit)
    for name, frames in (("start, a bit", per_bit), ("start, a frame", 1)):
        start = later.lead_in + frames * int(rng.choice([-1, 1]))
        cases[name] = later, later.options(start=start)
    cases["no heating"] = replace(setup, peak=0), setup.options()
    return cases
