"""Each of a rig's faults does what its parameter says."""

import json
import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.simulate import (
    Camera,
    Delamination,
    Ellipse,
    Inclusion,
    Lamp,
    Mark,
    Part,
    Polygon,
    Rectangle,
    Rig,
    Section,
    SolidScene,
    Surface,
    plate,
    random_scene,
    save_simulation,
)
from pnpuct_gpu.simulate.solid.solution import heating

CODE = pn.Excitation(pn.legendre(7, first=-1), 1, 10)
LEVELS, OFF = CODE.frame_levels(), np.zeros(400)
TIMES = np.arange(len(LEVELS)) / 10
SHAPE = (24, 32)
Y, X = np.indices(SHAPE)
IN_KELVIN = Camera(counts_per_kelvin=1, offset=0, offset_spread=0, noise=0, bits=None)
WIDE = Part(Rectangle.filling(SHAPE, margin=4), edge_loss=0)
COUPON = Part(Rectangle(11.3, 14.6, 10.5, 15.2))


def scene_of(part=WIDE, camera=IN_KELVIN, **rig):
    return SolidScene(part, SHAPE, Lamp(unevenness=0), Rig(**rig), camera)


def filmed(part=WIDE, levels=LEVELS, camera=IN_KELVIN, **rig):
    return scene_of(part, camera, **rig).film(levels, 10)[:].astype(float)


def centroids(images):
    sums = [(images * axis).sum(axis=(-2, -1)) for axis in (Y, X)]
    return np.stack(sums, axis=-1) / images.sum(axis=(-2, -1))[..., None]


@pytest.mark.parametrize(
    "name", ["pulse:length=2,cooling=8", "barker13:t_bit=0.5,cooling=5", "flash"]
)
def test_shots_are_filmed_as_a_wall_answers_them(name):
    shot = pn.shot(name, fps=10)
    recording = scene_of(gain=0.4).record(shot, lead_in=3)
    exact = plate(2.8e-3).response(np.r_[0, 0, 0, 0.4 * 500 * shot.frame_levels()], 10)
    assert (recording.start, recording.simulated) == (3, True)
    np.testing.assert_allclose(recording.frames[:, 5, 5], exact, atol=0.01 * exact.max())


def test_truth_is_what_one_pulse_records_on_a_steady_rig():
    steady = {"gain": 0.7, "shift": (1.5, -2), "rotation": 9, "blur": 0.6, "background": 0.1}
    one_pulse = filmed(COUPON, np.arange(70) < 10, **steady)
    truth = scene_of(COUPON, lag=0.3, warm=2, glow=1, shake=0.2, **steady).truth(CODE)
    np.testing.assert_allclose(truth[:], one_pulse, atol=1e-6)


@pytest.mark.parametrize("lag", [0.02, 0.3, 4])
def test_a_lagging_lamp_follows_the_code_exponentially(lag):
    fine, keep, power = np.repeat(LEVELS, 100), np.exp(-0.001 / lag), [0.0]
    for level in fine:
        power.append(level + (power[-1] - level) * keep)
    exact = plate(2.8e-3).response(250 * (np.array(power[1:]) + power[:-1]), 1000)[::100]
    np.testing.assert_allclose(filmed(lag=lag)[:, 5, 5], exact, atol=0.003 * exact.max())


def test_the_mirrored_glass_warms_slowly_in_its_spot_and_only_on_the_part():
    glow = {"glow": 2, "glow_time": 5, "glow_spot": (10.5 / 24, 20.5 / 32), "glow_width": 1 / 8}
    added = filmed(levels=np.ones(140), **glow) - filmed(levels=np.ones(140))
    spot = np.exp(-((Y - 10) ** 2 + (X - 20) ** 2) / (2 * 3**2))
    np.testing.assert_allclose(
        added, np.multiply.outer(2 - 2 * np.exp(-TIMES / 5), spot), atol=1e-5
    )
    assert not filmed(COUPON, **glow)[:, :, 24:].any()


def test_a_warm_part_starts_uneven_and_decays_as_told():
    frames = filmed(levels=OFF, warm=3, warm_time=90, standing=2) - 2
    assert (frames[0].min(), frames[0].max()) == pytest.approx((1.2, 3), abs=0.12)
    np.testing.assert_allclose(frames[300], frames[0] * np.exp(-30 / 90), rtol=1e-5)


def test_a_warm_part_that_cools_freely_does_so_fastest_at_its_edges():
    insulated = replace(COUPON, edge_loss=0)
    frames = filmed(insulated, OFF, warm=3)
    np.testing.assert_allclose(frames[0], filmed(COUPON, OFF, warm=3, warm_time=9)[0], atol=0.03)
    # Both faces lose heat. By symmetry that is an insulated half, cooled by 10 W/m^2 a kelvin.
    half = pn.simulate.Wall((pn.simulate.Layer(COUPON.material, 1.4e-3, 1e9),))
    exact = 1 - 10 * half.step_response(np.arange(400) / 10)
    np.testing.assert_allclose(frames.sum(axis=(1, 2)) / frames[0].sum(), exact, atol=0.002)
    kept = filmed(COUPON, OFF, warm=3)[100, 11] / np.maximum(frames[100, 11], 1e-9)
    assert kept[8] < kept[11] < kept[14] < 1


def test_shake_and_creep_move_each_frame_by_the_stated_pixels():
    scene = scene_of(COUPON, standing=3, shake=0.3, creep=(1, -2), blur=0.5)
    moved = centroids(scene.film(OFF, 10)[:]) - (11.3, 14.6)
    np.testing.assert_allclose(moved, scene.motion(400), atol=0.01)
    shake = moved - np.linspace(0, 1, 400)[:, None] * (1, -2)
    assert shake.std(axis=0) == pytest.approx([0.3, 0.3], rel=0.1)
    assert np.abs(shake.mean(axis=0)).max() < 0.05


def test_placement_moves_the_part_its_flaw_and_their_truth_together():
    part = replace(COUPON, flaws=[Delamination(Ellipse(11.5, 18.5, 4, 4), 0.3e-3)], edge_loss=0)
    scene = scene_of(part, shift=(1.3, -2.6), rotation=90)
    (flaw,) = scene.flaws
    assert (flaw.y, flaw.x) == pytest.approx((11.5 - 3 + 1.3, 15.5 - 2.6))  # right turns to up
    assert centroids(scene.part_share) == pytest.approx((12.4 + 1.3, 15.3 - 2.6), abs=0.02)
    contrast = scene.truth(CODE)[5] - scene.without_flaws().truth(CODE)[5]
    assert centroids(contrast) == pytest.approx((flaw.y, flaw.x), abs=0.05)
    assert centroids(flaw.mask) == pytest.approx((flaw.y, flaw.x), abs=0.3)


def test_edge_pixels_mix_the_part_with_the_background():
    part = replace(COUPON, edge_loss=0)
    row = filmed(part, background=0.1)[50, 11]
    on_part = plate(2.8e-3).response(500 * LEVELS, 10)[50]
    behind = 0.1 * plate(np.inf).response(500 * LEVELS, 10)[50]
    shares = np.array([0, 0.5, 1, 0.7, 0])  # the part spans x = 7 to 22.2
    exact = shares * on_part + (1 - shares) * behind
    np.testing.assert_allclose(row[[6, 7, 8, 22, 23]], exact, rtol=0.003)


@pytest.mark.parametrize("blur", [0.3, 1.2])
def test_blur_has_the_stated_width(blur):
    dot = filmed(Part(Rectangle(12, 15, 1, 1)), [0], standing=1, blur=blur)[0]
    assert dot.sum() == pytest.approx(1)
    spreads = [np.sqrt((dot * offsets**2).sum()) for offsets in (Y - 12, X - 15)]
    assert spreads == pytest.approx([blur, blur], rel=0.005)


def test_emissivity_scales_what_is_seen_and_absorptivity_what_is_heated():
    marks = [Mark(Rectangle(5, 8, 5, 7), 0.6), Mark(Rectangle(15, 20, 0.5, 13), 0.6)]
    seen = filmed(replace(WIDE, surface=Surface(0.9, marks=marks)), standing=3)[40]
    ratio = seen / filmed(standing=3)[40]
    assert [ratio[5, 8], ratio[15, 20], ratio[20, 3]] == pytest.approx([0.54, 0.72, 0.9], rel=1e-4)
    pale = Surface(marks=[Mark(Rectangle(12, 16, 9, 9), 1, absorptivity=0.5)])
    ratio = filmed(replace(WIDE, surface=pale), np.ones(140))[1:] / filmed(levels=np.ones(140))[1:]
    assert ratio[0, 12, 16] == pytest.approx(0.5, abs=0.001)
    assert ratio[-1, 12, 16] > 0.6  # heat has come in from the side


def test_weave_and_grain_have_their_stated_sizes():
    woven = filmed(replace(WIDE, surface=Surface(0.9, weave=0.05, pitch=8)), [0], standing=1)[0]
    exact = 0.9 * (1 + 0.05 * np.sin(np.pi * Y / 4) * np.sin(np.pi * X / 4))
    np.testing.assert_allclose(woven, exact, rtol=1e-6)
    grained = replace(WIDE, surface=Surface(grain=0.02))
    here, moved = (filmed(grained, [0], standing=1, shift=(0, x))[0] for x in (0, 2))
    assert here.std() == pytest.approx(0.02, rel=0.1)
    np.testing.assert_allclose(moved[:, 2:], here[:, :-2], rtol=1e-6)


def test_the_lamp_is_strongest_at_its_hot_spot_and_weakest_in_the_far_corner():
    lamp = Lamp(unevenness=0.4, hot_spot=(6.5 / 24, 10.5 / 32), elongation=2)
    first = replace(scene_of(), lamp=lamp).truth(CODE)[1] / scene_of().truth(CODE)[1]
    assert [first[6, 10], first[-1, -1]] == pytest.approx([1, 0.61], abs=0.01)
    assert first[6 + 5, 10] == pytest.approx(first[6, 10 + 10], rel=1e-3)


def test_a_dead_lamp_leaves_its_zone_and_the_flaws_in_it_unheated():
    flaws = [Delamination(Ellipse(12, x, 5, 5), 0.5e-3) for x in (6, 27)]
    scene = scene_of(replace(WIDE, flaws=flaws), dead=Rectangle(12, 40, 99, 41))
    assert [flaw.heated for flaw in scene.flaws] == [True, False]
    np.testing.assert_array_equal(scene.heated_mask, X < 20)
    early = scene.truth(CODE)[2, 2] / scene_of().truth(CODE)[2, 2]
    assert (early[15], early[24]) == pytest.approx((1, 0), abs=1e-3)


def test_a_flaw_open_to_the_edge_counts_only_what_lies_in_the_part():
    flaws = [Delamination(Ellipse(12, -0.5, 10, 10), 1e-3), Inclusion(Rectangle(9, 20, 4, 6), 3e-4)]
    scene = scene_of(Part(Rectangle.filling(SHAPE), pixel_size=0.5e-3, flaws=flaws))
    half, steel = scene.flaws
    assert (half.x, half.diameter) == pytest.approx((20 / 3 / np.pi - 0.5, 5e-3 / 2**0.5), 1e-3)
    assert (half.open_to_edge, steel.open_to_edge, steel.kind) == (True, False, "inclusion")
    contrast = scene.truth(CODE)[25] - scene.without_flaws().truth(CODE)[25]
    assert contrast[12, 0] > 0 > contrast[9, 20]
    assert [flaw.heated for flaw in replace(scene, rig=Rig(shift=(0, 14))).flaws] == [True, False]


def test_a_non_linear_camera_bends_all_that_it_sees():
    kelvin = filmed(standing=3)
    camera = replace(IN_KELVIN, counts_per_kelvin=100)
    bent = filmed(camera=camera, standing=3, nonlinearity=0.02)
    np.testing.assert_allclose(bent, 100 * (kelvin + 0.02 * kelvin**2), rtol=1e-5)


def test_flicker_is_common_to_a_frame_and_row_noise_to_a_row():
    flicker, rows = filmed(levels=OFF, flicker=4), filmed(levels=OFF, row_noise=3)
    assert not np.ptp(flicker, axis=(1, 2)).any()
    assert not np.ptp(rows, axis=2).any()
    assert flicker.std() == pytest.approx(4, rel=0.1)
    assert rows.std(axis=1, ddof=1).mean() == pytest.approx(3, rel=0.03)


def test_bad_pixels_are_stuck_noisy_or_blinking_in_equal_shares():
    scene = scene_of(camera=Camera(), bad_pixels=0.1)
    frames = scene.film(OFF, 10)[:].astype(float)
    spread, jitter = frames.std(axis=0), np.median(np.abs(np.diff(frames, axis=0)), axis=0)
    kinds = [spread == 0, jitter > 12, (spread > 4) & (jitter < 12)]
    assert np.mean(kinds, axis=(1, 2)) == pytest.approx([0.1] * 3, abs=0.03)
    np.testing.assert_array_equal(np.any(kinds, axis=0), scene.bad_pixel_mask)


def test_frames_are_the_same_however_they_are_sliced_and_another_take_differs():
    scene = random_scene(3, "workshop+placed", flaws=1, shape=SHAPE, layout="ribbed")
    frames = scene.film(LEVELS, 10)
    whole = frames[:]
    np.testing.assert_array_equal(frames[30:70, 5:19, 11], whole[30:70, 5:19, 11])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(frames))[77], whole[77])
    assert (scene.film(LEVELS, 10, take=1)[:] != whole).mean() > 0.8


def test_a_part_is_solved_once_for_many_rigs_and_seeds():
    scene = scene_of(replace(COUPON, thickness=1.234e-3))
    before = heating.cache_info().misses
    for seed, rig in enumerate([Rig(), Rig(lag=0.2, gain=0.1), Rig(shift=(3, 1), shake=0.1)]):
        again = replace(scene, rig=rig, seed=seed)
        again.record(CODE, lead_in=seed)
        again.truth(CODE)
    assert heating.cache_info().misses == before + 1


def test_a_saved_scene_holds_its_frames_its_truth_and_its_description(tmp_path):
    scene = random_scene(5, "dead+creep", flaws=1, shape=SHAPE, layout="coupon")
    save_simulation(tmp_path / "part.h5", scene, CODE, lead_in=4)
    with h5py.File(tmp_path / "part.h5") as file:
        np.testing.assert_array_equal(file["frames"], scene.record(CODE, 4).frames)
        np.testing.assert_array_equal(file["truth"], scene.truth(CODE))
        described = json.loads(file.attrs["scene"])
    assert described["part"]["pixel_size"] == scene.part.pixel_size
    assert described["part"]["flaws"][0]["type"] == "Delamination"
    assert described["flaws"][0]["diameter"] == scene.flaws[0].diameter
    assert described["flaws"][0]["heated"] == scene.flaws[0].heated


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Ellipse(0, 0, -1, 1), "height must be"),
        (lambda: Rectangle(0, np.nan, 4, 4), "x must be a finite number"),
        (lambda: Rectangle(0, 0, 4, 4, rounding=3), "at most 2"),
        (lambda: Polygon([(0, 0), (1, 1), (0, 0)]), "three corners"),
        (lambda: Part((24, 32)), "outline must be"),
        (lambda: Delamination((3, 3), 1e-3), "shape must be"),
        (lambda: Mark("label"), "shape must be"),
        (lambda: Section(None, 1e-3), "shape must be"),
        (lambda: replace(WIDE, material="steel"), "material must be"),
        (lambda: replace(WIDE, anisotropy=6), "two finite numbers"),
        (lambda: replace(WIDE, holes=Ellipse(0, 0, 1, 1)), "list of Shape"),
        (lambda: replace(WIDE, flaws=[Delamination(Ellipse(5, 5, 4, 4), 0.7)]), "outside the part"),
        (lambda: replace(WIDE, flaws=[Inclusion(Ellipse(99, 5, 4, 4), 1e-3)]), "outside the part"),
        (lambda: filmed(replace(COUPON, holes=[Ellipse(11, 14, 50, 50)])), "nothing is left"),
        (lambda: filmed(Part(Rectangle(0, 0, 1e5, 1e5))), "cells and may take"),
        (lambda: filmed(replace(COUPON, pixel_size=1e-9)), "too fast to follow"),
        (lambda: filmed(levels=[]), "levels must be"),
        (lambda: Rig(shake=-1), "shake must be"),
        (lambda: Rig(dead=0.3), "dead must be"),
        (lambda: Lamp(unevenness=1), "below 1"),
        (lambda: SolidScene(WIDE, 24), "height, width"),
        (lambda: SolidScene(WIDE, SHAPE, Rig()), "lamp must be a Lamp"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
