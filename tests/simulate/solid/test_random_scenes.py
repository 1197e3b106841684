from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.simulate import LAYOUTS, RIGS, random_scene

SHAPE = (48, 64)


def test_a_seed_fixes_the_sound_part_whatever_the_rig_the_flaws_and_the_take():
    first = random_scene(4, layout="ribbed")
    other = random_scene(4, "workshop", flaws=3, layout="ribbed", take=1)
    assert first == random_scene(4, layout="ribbed")
    assert (first.part, first.lamp) == (other.without_flaws().part, other.lamp)
    assert first.seed != other.seed
    assert other.part.flaws != random_scene(4, flaws=3, layout="ribbed").part.flaws


def test_no_two_seeds_share_a_plate():
    scenes = [random_scene(seed) for seed in range(20)]
    for name in ("thickness", "pixel_size", "material", "anisotropy", "heat_loss", "surface"):
        assert len({getattr(scene.part, name) for scene in scenes}) == 20
    assert len({scene.lamp for scene in scenes}) == 20


def test_each_named_rig_has_a_fault_of_its_own_and_they_add_up():
    rigs = {name: random_scene(1, name).rig for name in RIGS}
    assert len(set(rigs.values())) == len(RIGS)
    assert random_scene(1, "shake+lag").rig == replace(rigs["lag"], shake=rigs["shake"].shake)


@pytest.mark.parametrize("rig", ["dead", "displaced"])
def test_rigs_that_miss_the_part_leave_much_of_the_image_unheated(rig):
    shares = [random_scene(seed, rig, shape=SHAPE).heated_mask.mean() for seed in range(20)]
    assert 0.45 < min(shares) < max(shares) < 0.8


@pytest.mark.parametrize("layout", LAYOUTS)
def test_flaws_lie_apart_on_the_part_and_some_are_open_to_an_edge(layout):
    scenes = [random_scene(seed, flaws=3, shape=SHAPE, layout=layout) for seed in range(15)]
    for scene in scenes:
        assert scene.flaws
        assert scene.part_mask.all() == (layout in ("plate", "overhang"))
        assert not any((a.mask & b.mask).any() for a, b in combinations(scene.flaws, 2))
        for flaw in scene.flaws:
            assert flaw.heated
            assert 0.25e-3 <= flaw.depth <= 1.5e-3
            area = np.pi / 4 * (flaw.diameter / scene.part.pixel_size) ** 2
            assert flaw.mask.sum() == pytest.approx(area, rel=0.15, abs=4)
    at_edges = [flaw.open_to_edge for scene in scenes for flaw in scene.flaws]
    assert any(at_edges) == (layout != "overhang")


def test_a_flawed_part_has_a_flaw_however_little_room_there_is():
    for seed in range(40):
        assert len(random_scene(seed, flaws=1, shape=(16, 20), layout="coupon").part.flaws) == 1


@pytest.mark.parametrize("thickness", [0.1e-3, 0.5e-3, 20e-3])
def test_a_stated_thickness_keeps_the_flaws_inside(thickness):
    scene = random_scene(2, flaws=3, layout="ribbed", thickness=thickness, inclusions=0.5)
    assert scene.part.thickness == thickness
    assert [0 < flaw.depth < 0.6 * thickness for flaw in scene.flaws] == [True] * 3


@pytest.mark.parametrize("seed", range(8))
def test_a_heated_part_never_cools_and_stays_below_an_insulated_top_ply(seed):
    layout = LAYOUTS[seed % len(LAYOUTS)]
    scene = random_scene(seed, flaws=2, shape=(32, 40), layout=layout, inclusions=0.3)
    rise = scene.truth(pn.shot("pulse:length=60,cooling=1", fps=1))[:61] / 100
    material = scene.part.material
    top_ply = 0.25e-3 * material.conductivity / material.diffusivity
    assert np.diff(rise, axis=0).min() > -1e-4
    assert (rise[1:].max(axis=(1, 2)) < scene.power * np.arange(1, 61) / top_ply).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rig": "warm+wobbly"}, "unknown rig 'wobbly'"),
        ({"layout": "wing"}, "unknown layout"),
        ({"shape": (8, 64)}, "at least 16 pixels"),
        ({"flaws": -1}, "flaws must be"),
        ({"inclusions": 2}, "inclusions must be"),
    ],
)
def test_bad_wishes_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        random_scene(0, **arguments)
