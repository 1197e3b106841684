"""Simulated pulse responses and result files, with no compression in between."""

import numpy as np

import pnpuct_gpu as pn
from pnpuct_gpu.io.result import result_attributes, save_result
from pnpuct_gpu.simulate import Flaw, Panel, Scene

EXCITATION = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=5)
TIMES = EXCITATION.response_times()
IMAGE = (48, 64)
FLAWS = (Flaw(14, 18, 10, 0.6e-3), Flaw(32, 45, 12, 1.2e-3))


def response_of(flaws=FLAWS, image=IMAGE, noise=0.8, seed=0):
    truth = Scene(Panel(image, flaws=tuple(flaws))).truth(EXCITATION)[:]
    return truth + noise * np.random.default_rng(seed).standard_normal(truth.shape, np.float32)


def on_a_background(response, margin=8, noise=0.8):
    """With pixels all round that have only noise."""
    padded = np.pad(response, ((0, 0), (margin, margin), (margin, margin)))
    scatter = np.random.default_rng(1).standard_normal(padded.shape, np.float32)
    return np.where(padded == 0, noise * scatter, padded)


def write_result(path, response=None, mask=None, origin=(0, 0), **changes):
    response = response_of() if response is None else response
    attributes = result_attributes(
        EXCITATION,
        method="lstsq",
        backend="cpu",
        source="panel.h5",
        units="counts",
        start=0,
        simulated=True,
        quality_ok=True,
    )
    mask = np.zeros(response.shape[1:], np.uint8) if mask is None else mask
    times = TIMES[: len(response)]
    save_result(
        path, response, times, mask, attributes | changes, mask_attributes={}, origin=origin
    )
    return path
