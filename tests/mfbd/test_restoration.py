import json
from dataclasses import replace
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import NDData
from helpers import SMALL, difference, restore, restore_quickly

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.optics.tail import Tail
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score

#: Its adaptive optics does better in the first modes than in the last, as a real one does.
USUAL = replace(SMALL, shape=(160, 160), frames=32, r0=(0.09, 0.12), atmosphere=Atmosphere(36, 0.25, ao_last=0.6))


@pytest.fixture(scope="module")
def usual():
    return USUAL.run()


@pytest.fixture(scope="module")
def restored(usual):
    """The usual burst's restoration with each kind of tail, made once."""
    return cache(lambda tail: restore(usual, tail=tail, **{"r0": None} if tail == "none" else {}))


@pytest.mark.parametrize(
    ("tail", "contrast", "image"),
    [("auto", 0.02, 0.045), ("mean", 0.04, 0.06), ("random", 0.08, 0.11), ("post", 0.1, 0.13)],
)
def test_each_tail_restores_the_contrast(usual, restored, tail, contrast, image):
    errors = score(restored(tail).data, usual.truth)
    assert abs(errors.contrast) < contrast
    assert errors.image < image
    assert abs(errors.level) < 0.003


def test_classic_mfbd_loses_contrast_and_needs_no_r0(usual, restored):
    image = restored("none")
    assert -0.4 < score(image.data, usual.truth).contrast < -0.2
    assert "ATMOS_R0" not in image.meta


@pytest.mark.parametrize(
    ("changes", "options", "limit", "widest_bar"),
    [
        ({"defocus": 0, "frames": 32}, {}, 0.06, 0.025),
        ({"scene": "sunspot"}, {}, 0.05, 0.018),
        ({"frames": 1, "r0": (0.25, 0.25)}, {}, 0.12, 0.1),
        ({"atmosphere": Atmosphere(36, obscuration=0.35), "defocus": -0.8}, {}, 0.06, 0.018),
        ({"atmosphere": Atmosphere(0), "r0": (0.2, 0.2)}, {}, 0.06, 0.018),
        ({"atmosphere": Atmosphere(36, motion=16), "shape": (224, 224)}, {"patch": 128}, 0.06, 0.018),
        ({"shape": (70, 201)}, {"patch": 67}, 0.06, 0.02),
    ],
    ids=str,
)
def test_other_bursts_restore_with_an_honest_error_bar(changes, options, limit, widest_bar):
    burst = replace(SMALL, **changes).run()
    image = restore(burst, **options)
    errors = score(image.data, burst.truth, 24 if "motion=16" in str(changes) else 12)
    assert image.shape == burst.truth.shape
    assert errors.image < limit
    assert abs(errors.contrast) < 2.5 * image.meta["SDRELERR"]
    assert image.meta["SDRELERR"] < widest_bar


def test_the_image_holds_out_to_the_edge_without_seams(usual):
    error = restore(usual, patch=64).data - usual.truth
    assert error[4:-4, 4:-4].std() < 0.07 * usual.truth.std()
    jumps = np.sqrt(np.mean(np.diff(error[8:-8, 8:-8]) ** 2, axis=0))
    assert jumps.max() < 1.5 * np.median(jumps)


def test_a_point_source_comes_back_as_a_point():
    burst = replace(SMALL, scene="point", shape=(96, 96), noise=0.01).run()
    image = restore(burst)
    assert not image.mask.any()
    assert image.data.max() == pytest.approx(burst.truth.max(), rel=0.1)
    assert json.loads(image.meta["SDMAP1"]) == np.eye(3).tolist()
    true = burst.wavefronts[:, 2:36]
    assert np.linalg.norm(image.wavefronts[0, :, 2:] - true) < 0.25 * np.linalg.norm(true)


def test_the_wavefronts_are_the_true_ones(burst, clean):
    fitted = clean.wavefronts.mean(axis=0)[:, 2:]
    true = burst.wavefronts[:, 2:36]
    assert np.linalg.norm(fitted - true) < 0.35 * np.linalg.norm(true)


def test_two_defocused_channels_work_together():
    plus, minus = (replace(SMALL, defocus=amount).run() for amount in (1, -1))
    image = restore_quickly(plus, defocused=[plus.defocused, minus.defocused], defocus=[1, -1])
    assert score(image.data, plus.truth).image < 0.05


def test_the_stated_sensitivity_to_r0_is_the_real_one(usual, restored):
    right = restored("auto").meta
    low = restore(usual, r0=0.9 * usual.r0 * u.m).meta
    assert low["CONTRAST"] / right["CONTRAST"] - 1 == pytest.approx(right["SDR0SENS"], rel=0.3)


def test_r0_is_used_frame_by_frame():
    burst = replace(USUAL, shape=(128, 128), r0=(0.06, 0.25)).run()
    right, turned = (score(restore(burst, r0=r0 * u.m).data, burst.truth).image for r0 in (burst.r0, burst.r0[::-1]))
    assert right < 0.045
    assert turned > 1.5 * right


@pytest.mark.filterwarnings("ignore:.*taken as aligned")
def test_linked_states_share_the_wavefronts_and_keep_their_level():
    burst = replace(USUAL, shape=(224, 224), r0=(0.08, 0.2), linked=(("sunspot", 650e-9),)).run()

    def state(first):
        header = burst.header()
        header["DATE-BEG"] = f"2025-05-15T09:00:{first * USUAL.cadence:06.3f}"
        header["WAVELNTH"] = 650
        return NDData(0.3 * burst.linked[0][first : first + 10], meta=header)

    image = restore(burst, patch=160, linked={"poor": state(2), "good": state(22)})
    poor = image.linked["poor"]
    good = image.linked["good"]
    assert poor.data.mean() == pytest.approx(good.data.mean(), rel=0.003)
    assert poor.meta["ATMOS_R0"] == pytest.approx(burst.r0[2:12].mean(), abs=1e-5)
    assert poor.wcs.wcs.compare(image.wcs.wcs)
    for each in (poor, good):
        assert difference(each, 0.3 * burst.linked_truths[0], np.s_[12:-12, 12:-12]) < 0.05


def test_the_wide_band_is_the_same_with_or_without_a_linked_object(burst, quick):
    assert difference(restore_quickly(burst, linked=0.3 * burst.focus), quick) == 0


def test_a_given_efficiency_wins_and_one_that_is_only_assumed_is_named():
    burst = replace(USUAL, shape=(128, 128), frames=16, r0=(0.1, 0.1), atmosphere=Atmosphere(84)).run()
    with pytest.warns(RestorationWarning, match="corrects 84 modes but 36 are fitted"):
        sd_plugin.SDTailStep(tail="mean")(sd_plugin.KLBasisStep(modes=36)(sd_plugin.read_burst(**burst.options())))
    right, wrong = restore(burst, ao_efficiency=0.5), restore_quickly(burst, ao_efficiency=0)
    assert abs(score(right.data, burst.truth).contrast) < 2 * right.meta["SDRELERR"] < 0.07
    assert score(wrong.data, burst.truth).contrast > 0.08
    assert set(right.ao["EFFICIENCY"][36:]) == {0.5}
    for each_mode in ([0.5] * 84, [0.5] * 48):
        read = sd_plugin.read_burst(**burst.options(), ao_efficiency=each_mode)
        assert sd_plugin.SDTailStep()(sd_plugin.KLBasisStep(modes=36)(read)).tail == Tail(36, 0, (0.5,) * 48)
    assert len(sd_plugin.KLBasisStep()(sd_plugin.read_burst(**burst.options())).basis) == 84


def test_tail_correct_takes_the_halo_out_of_a_classic_restoration(usual, restored):
    classic = restored("none")
    image = sd_plugin.read_burst(classic, diameter="1 m", r0="10.5 cm")
    corrected = sd_plugin.TailCorrectStep(modes=36)(image)
    assert abs(score(corrected.data, usual.truth).contrast) < 0.1
    assert corrected.data.mean() == pytest.approx(classic.data.mean(), rel=1e-5)
    with pytest.raises(InputError, match="already been taken out"):
        sd_plugin.TailCorrectStep(modes=36)(sd_plugin.read_burst(corrected, diameter="1 m"))


def test_the_restored_contrast_does_not_follow_r0():
    r0 = [0.09, 0.14, 0.2]
    setups = [replace(SMALL, shape=(96, 96), r0=(each, each), seed=n, scene_seed=0) for n, each in enumerate(r0)]
    headers = [restore(setup.run()).meta for setup in setups]
    raw, result = (np.polyfit(np.log(r0), np.log([h[key] for h in headers]), 1)[0] for key in ("CONTRRAW", "CONTRAST"))
    assert raw > 0.4
    assert abs(result) < 0.04
