"""One part gets one verdict, whichever way it goes through the product."""

import json
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import xarray as xr
from PIL import Image

import pnpuct_gpu as pn
from pnpuct_gpu import analysis
from pnpuct_gpu.drivers import ReplayCamera
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.live import LiveLoop, LiveOptions
from pnpuct_gpu.prepare import check_recording
from pnpuct_gpu.prepare.options import PrepareOptions
from pnpuct_gpu.simulate import Flaw
from tests.support.parts import CODE, START, as_flags, assert_finds, frames_of, saved
from tests.support.responses import EXCITATION, TIMES

IMAGE, ROI, REGION = (72, 100), "6:70,24:98", np.s_[6:70, 24:98]
STRONG, FAINT = Flaw(24, 44, 10, 0.7e-3), Flaw(52, 76, 8, 0.7e-3, resistance=2e-4)
OUTSIDE_THE_REGION, OFF_THE_PART = Flaw(36, 10, 10, 0.7e-3), Flaw(14, 91, 6, 0.7e-3)
CLIPPED, FIXTURE = np.s_[50:56, 40:46], np.s_[:26, 80:]


@pytest.fixture(scope="module")
def part(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wiring")
    frames = frames_of([STRONG, FAINT, OUTSIDE_THE_REGION, OFF_THE_PART], image=IMAGE)
    patch = frames[:, *CLIPPED].astype(int)
    frames[:, *CLIPPED] = np.minimum(patch + 16383 - int(np.percentile(patch, 70)), 16383)
    outline = np.ones(IMAGE, bool)
    outline[FIXTURE] = False
    Image.fromarray(outline).save(folder / "outline.png")
    judging = {"part": folder / "outline.png", "pixel_size": 0.5, "diffusivity": 4e-7}
    both = pn.inspect(frames, **CODE, roi=ROI, **judging)
    assert_finds(both, [STRONG, FAINT])
    between = np.sqrt(np.prod([each.contrast_to_noise for each in both.indications]))
    judging["threshold"] = round(float(between), 1)
    arguments = CODE | {"roi": ROI, "method": "lstsq"} | judging
    return SimpleNamespace(
        frames=frames,
        path=saved(folder / "part.npy", frames),
        judging=judging,
        arguments=arguments,
        flags=as_flags(arguments),
    )


def step_by_step(part, pnpuct=None, /, **changes):
    with pn.open_recording(part.path) as recording:
        stated = CODE | {"code": EXCITATION.code, "roi": changes.pop("roi", REGION)}
        checked = check_recording(recording, **stated)
        response = pn.compress(checked.frames, checked.excitation, "lstsq", start=checked.start)
    mask, origin = changes.pop("mask", checked.mask), checked.origin
    options = analysis.InspectionOptions(**part.judging | changes)
    return analysis.inspect_response(response, TIMES, 1, options, mask=mask, origin=origin)


def processed(part, **more):
    return pn.process(part.path, **CODE, roi=REGION, method="lstsq", **more)


def stored(path):
    with h5py.File(path) as file:
        return json.loads(file.attrs["verdict"])


def reopened(part, pnpuct):
    processed(part).save("result.zarr")
    return pn.open_result("result.zarr").inspect(**part.judging)


def of_a_result(command, *more):
    def route(part, pnpuct):
        pn.process(part.path, **CODE, method="lstsq", output="whole.h5")
        flags = as_flags(part.judging | {"roi": ROI})
        return pnpuct(command, "whole.h5", *flags, *more, "--json").json["verdict"]

    return route


def printed(command, *more):
    return lambda part, pnpuct: pnpuct(command, part.path, *part.flags, *more, "--json").json[
        "verdict"
    ]


def written(command, output, result, *more):
    def route(part, pnpuct):
        assert pnpuct(command, part.path, "-o", output, *part.flags, *more).status in (0, 3)
        return stored(result)

    return route


def batch_at_another_threshold(part, pnpuct):
    pnpuct(
        "batch", part.path, "-o", "out", *as_flags(part.arguments | {"threshold": 6})
    ).assert_ok()
    return written("batch", "out", "out/part.h5")(part, pnpuct)


def live_command(*more):
    def route(part, pnpuct):
        flags = [f"--camera=replay:{part.path}", "--speed=inf", *part.flags, *more]
        verdict = pnpuct("live", *flags).assert_ok().json["verdict"]
        assert [stored(each) for each in Path().glob("parts/*.h5")] == [verdict] * ("-o" in more)
        return verdict

    return route


def live_loop(part, pnpuct):
    options = LiveOptions(
        method="lstsq",
        preparing=PrepareOptions(roi=REGION),
        inspection=analysis.InspectionOptions(**part.judging),
    )
    recording, parts = Recording(ArrayFrames(part.frames), "array", fps=5, start=START), []
    with ReplayCamera(recording, speed=np.inf) as camera:
        LiveLoop(camera, EXCITATION, None, options).run(parts.append)
    return parts[0].verdict


ROUTES = {
    "step by step": step_by_step,
    "pn.process": lambda part, _: pn.process(part.path, **part.arguments).verdict,
    "pn.process, inspect": lambda part, _: processed(part).inspect(**part.judging),
    "pn.process, save, open_result": reopened,
    "pn.process, to_xarray": lambda part, _: pn.inspect(
        processed(part).to_xarray(), **part.judging
    ),
    "pn.inspect": lambda part, _: pn.inspect(part.path, **part.arguments),
    "pn.inspect of an xarray": lambda part, _: pn.inspect(
        xr.DataArray(part.frames.T, dims=("x", "y", "time")), **part.arguments
    ),
    "process": printed("process", "-o", "result.h5"),
    "process, in tiles": written("process", "result.h5", "result.h5", "--memory=1MB"),
    "inspect": printed("inspect"),
    "inspect, with files": written("inspect", "result.h5", "result.h5", "--report=page.html"),
    "inspect a result": of_a_result("inspect"),
    "analyse a result": of_a_result("analyse"),
    "report a result": of_a_result("report", "-o", "page.html"),
    "batch": written("batch", "out", "out/part.h5"),
    "batch, again": batch_at_another_threshold,
    "cluster": written("process", "result.h5", "result.h5", "--workers=1", "--memory=2MB"),
    "live": live_command(),
    "live, with files": live_command("-o", "parts", "--early-verdict"),
    "LiveLoop": live_loop,
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_gives_the_same_verdict(route, part, pnpuct, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    verdict, expected = ROUTES[route](part, pnpuct), step_by_step(part).as_dict()
    verdict = verdict if isinstance(verdict, dict) else verdict.as_dict()
    assert_finds(verdict, [STRONG])
    for name in ("threshold", "inspected", "coverage"):
        assert verdict[name] == pytest.approx(expected[name], abs=1e-6), name
    (found,), (same,) = verdict["indications"], expected["indications"]
    assert found["depth"] == pytest.approx(STRONG.depth, rel=0.15)
    assert found["diameter"] == pytest.approx(np.sqrt(4 / np.pi) * STRONG.side * 0.5e-3, rel=0.15)
    for name in ("contrast_to_noise", "contrast", "area", "depth"):
        assert found[name] == pytest.approx(same[name], rel=0.03), name
    assert verdict["sensitivity"] == pytest.approx(expected["sensitivity"], rel=0.03)


@pytest.mark.parametrize(
    "forgotten", [{"mask": None}, {"roi": None}, {"threshold": 6}, {"part": None}], ids=str
)
def test_each_setting_matters(part, forgotten):
    verdict, right = step_by_step(part, **forgotten), step_by_step(part)
    assert len(verdict.indications) > 1 or verdict.inspected > right.inspected + 1e-3


@pytest.fixture(scope="module")
def warm_part(part, tmp_path_factory):
    """The same part, 20 K warm and cooling."""
    warmth = 2000 * np.exp(-np.arange(len(part.frames)) / (5 * 60))[:, None, None]
    frames = np.minimum(part.frames + np.rint(warmth) * (part.frames[0] < 12000), 16383)
    frames = frames.astype(np.uint16)
    path = saved(tmp_path_factory.mktemp("warm") / "part.npy", frames)
    return SimpleNamespace(**vars(part) | {"frames": frames, "path": path})


@pytest.mark.filterwarnings("ignore:the part was not at rest")
@pytest.mark.parametrize(
    "route", [name for name in ROUTES if name not in ("step by step", "cluster")]
)
def test_every_route_allows_for_drift(route, part, warm_part, pnpuct, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    verdict = ROUTES[route](warm_part, pnpuct)
    verdict = verdict if isinstance(verdict, dict) else verdict.as_dict()
    assert_finds(verdict, [STRONG])
    at_rest, unaware = (
        step_by_step(each, threshold=6).indications[0] for each in (part, warm_part)
    )
    assert verdict["indications"][0]["depth"] == pytest.approx(at_rest.depth, rel=0.02)
    assert unaware.depth != pytest.approx(at_rest.depth, rel=0.04)
