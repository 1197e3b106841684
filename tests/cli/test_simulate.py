import inspect
import json
import re

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.cli.options.scene import scene_options
from pnpuct_gpu.simulate import LAYOUTS, RIGS, Camera, Panel, Scene, nine_flaw_panel, random_scene

SMALL = ("--size", "32x40", "--code", "ls7-", "--fps", 2)
CODE = pn.Excitation(pn.legendre(7, first=-1), 1, 2)


def stored(path):
    with h5py.File(path) as file:
        return file["frames"][:], json.loads(file.attrs["scene"])


@pytest.mark.parametrize(
    ("flags", "scene"),
    [
        ("", Scene(nine_flaw_panel((32, 40), 2.8e-3), Camera(noise=2.5), 500, 0)),
        (
            "--sound --thickness 2 --power 90 --noise 0 --seed 3",
            Scene(Panel((32, 40), 2e-3), Camera(noise=0), 90, 3),
        ),
        ("--rig lag+dead --sound", random_scene(0, "lag+dead", shape=(32, 40))),
        (
            "--layout ribbed --seed 2 --take 1",
            random_scene(2, flaws=4, shape=(32, 40), layout="ribbed", take=1),
        ),
    ],
    ids=["panel", "stated panel", "rig", "layout"],
)
def test_the_flags_make_the_librarys_scene(pnpuct, tmp_path, flags, scene):
    pnpuct("simulate", "-o", tmp_path / "run.h5", *SMALL, *flags.split()).assert_ok()
    np.testing.assert_array_equal(stored(tmp_path / "run.h5")[0], scene.record(CODE).frames)


def test_a_random_part_takes_what_is_stated_and_tells_its_truth(pnpuct, tmp_path):
    flags = (*SMALL, "--layout", "plate", "--thickness", 2, "--power", 90, "--noise", 1)
    told = pnpuct("simulate", "-o", tmp_path / "a.h5", *flags, "--json").assert_ok().json
    scene = stored(tmp_path / "a.h5")[1]
    assert (told["thickness"], scene["power"], scene["camera"]["noise"]) == (2e-3, 90, 1)
    assert told["flaws"] == scene["flaws"] != []
    text = pnpuct("simulate", "-o", tmp_path / "b.h5", *flags).assert_ok().out
    assert f"--pixel-size {1000 * told['pixel_size']:.3g}" in text
    assert text.count("delamination at") == len(told["flaws"])


def test_the_help_names_every_rig_and_layout():
    parameters = inspect.signature(scene_options).parameters
    rig, layout = (parameters[name].annotation.__metadata__[0] for name in ("rig", "layout"))
    assert re.split(", | or ", rig.help.split(": ")[1].rstrip(".")) == list(RIGS)
    assert layout.metavar.split("|") == list(LAYOUTS)


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (("--rig", "wobbly"), "row-noise"),
        (("--rig", ""), "unknown rig"),
        (("--layout", "wing"), "coupon"),
        (("--take", 1), "--layout"),
        (("--rig", "good", "--thickness", 0), "thickness"),
        (("--rig", "good", "--size", "8x8"), "16 pixels"),
    ],
)
def test_bad_wishes_leave_no_file(pnpuct, tmp_path, flags, word):
    pnpuct("simulate", "-o", tmp_path / "run.h5", *SMALL, *flags).assert_refused(word)
    assert not list(tmp_path.iterdir())


def test_a_line_can_be_rehearsed_on_a_solid_part(pnpuct):
    flags = (
        "--size",
        "32x40",
        "--fps",
        5,
        "--layout",
        "overhang",
        "--speed",
        "inf",
        "--threshold",
        6,
    )
    part = pnpuct("live", "--parts", 1, *flags).assert_ok().json
    assert part["verdict"]["outcome"] == "fail"
