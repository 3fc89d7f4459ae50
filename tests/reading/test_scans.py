import os
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from helpers import OPTICS, SMALL

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.data.times import iso

OFFSETS = (120, -240, 35)  # in the order in which they are taken


def write_scan(
    name=lambda n, state: f"{7 * n % 13}.fits", cards=lambda offset, lc: {"STATE": f"6302_{offset:+d}_lc{lc}"}
):
    """Three tunings of two states of three frames. Each frame's pixels hold the number of its instant."""
    Path("line").mkdir()
    instants = np.arange(18, dtype=np.float32)[:, None, None] * np.ones((32, 32), np.float32)
    fits.writeto("wide.fits", instants, fits.Header({"DATE-BEG": iso(SMALL.start), "CADENCE": 0.04, "FRAMENUM": 500}))
    for n, (tuning, lc) in enumerate(np.ndindex(3, 2)):
        first = 6 * tuning + lc
        header = fits.Header({"DATE-BEG": iso(SMALL.start + 0.04 * first), "CADENCE": 0.08})
        header.update(cards(OFFSETS[tuning], lc))
        fits.writeto(f"line/{name(n, f'6302_{OFFSETS[tuning]:+d}_lc{lc}')}", instants[first::2][:3], header)


def read(**options):
    return sd_plugin.read_burst("wide.fits", **OPTICS | {"wavelength": "630.2 nm", "scan": "line"} | options).scans[0]


def instants_of(scan):
    np.testing.assert_array_equal(scan.data[:, 0, 0], scan.instants)
    return [scan.instants[scan.frames_of(n)].tolist() for n in range(len(scan.states))]


SORTED = [[6, 8, 10], [7, 9, 11], [12, 14, 16], [13, 15, 17], [0, 2, 4], [1, 3, 5]]
pytestmark = [pytest.mark.usefixtures("empty"), pytest.mark.filterwarnings("error::sd_plugin.RestorationWarning")]


@pytest.mark.parametrize(
    ("written", "options"),
    [
        ({}, {}),
        ({"cards": lambda offset, lc: {"STATE": f"6300_6302_{offset:+05d}_LC{lc}"}}, {}),
        ({"name": lambda n, state: f"cam_{state}.fits", "cards": lambda offset, lc: {"STATE": "wheel6_hrz32061"}}, {}),
        ({"cards": lambda offset, lc: {"FILENAME": f"cam_6302_{offset:+d}_lc{lc}.fits"}}, {}),
        (
            {"cards": lambda offset, lc: {"TUNE": (6302 + offset / 1e3, "[Angstrom]"), "MOD": lc}},
            {"scan_by": "TUNE,MOD"},
        ),
    ],
    ids=["STATE", "prefilter", "name", "FILENAME", "keywords"],
)
def test_states_are_sorted_by_wavelength_and_matched_to_the_wide_band(written, options):
    write_scan(**written)
    scan = read(**options)
    assert (scan.name, instants_of(scan)) == ("line", SORTED)
    wavelengths = [state.wavelength.to_value(u.AA) for state in scan.states[::2]]
    assert wavelengths == pytest.approx([6301.76, 6302.035, 6302.12], abs=1e-6)


def test_frame_numbers_pair_cameras_whose_clocks_differ():
    def cards(offset, lc):
        number = 500 + 6 * OFFSETS.index(offset) + lc
        late = iso(SMALL.start + 3600 + 0.04 * number)
        return {"STATE": f"6302_{offset:+d}_lc{lc}", "FRAMENUM": number, "FRAMEINC": 2, "DATE-BEG": late}

    write_scan(cards=cards)
    assert instants_of(read()) == SORTED


def test_a_scan_without_polarimetry_has_one_state_in_each_tuning():
    write_scan(cards=lambda offset, lc: {"STATE": f"6302_{offset:+d}"})
    assert instants_of(read()) == [list(range(first, first + 6)) for first in (6, 12, 0)]


def test_the_frames_taken_while_the_filter_settles_are_discarded():
    write_scan()
    assert instants_of(read(discard=1)) == [each[1:] for each in SORTED]
    with pytest.raises(InputError, match="leaves no frame"):
        read(discard=3)


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: os.truncate(path, 5000)], ids=["missing", "truncated"])
def test_a_lost_state_is_named_and_keeps_its_place(spoil):
    write_scan(name=lambda n, state: f"{state}.fits")
    spoil(Path("line/6302_-240_lc1.fits"))
    with pytest.warns(RestorationWarning, match="6302_-240_lc1"):
        assert instants_of(read()) == [SORTED[0], [], *SORTED[2:]]


@pytest.mark.parametrize(
    ("gone", "discard", "last"), [("+35", 0, "-240_lc1"), ("-240", 1, "35_lc1"), ("lc0", 0, "35_lc1")]
)
def test_a_scan_that_was_cut_short_or_lacks_a_whole_part_is_named(gone, discard, last):
    write_scan(name=lambda n, state: f"{state}.fits")
    for path in Path("line").glob(f"*{gone}*"):
        path.unlink()
    with pytest.warns(RestorationWarning, match=f"no frames for [69] of the wide band's 18, and ends with .*{last}"):
        read(discard=discard)


def test_states_without_times_or_numbers_are_not_paired_in_silence():
    write_scan(cards=lambda offset, lc: {"STATE": f"6302_{offset:+d}_lc{lc}", "CADENCE": None})
    with pytest.warns(RestorationWarning, match="paired in order"):
        read()


def test_frames_without_a_wide_band_partner_are_named():
    write_scan(name=lambda n, state: f"{state}.fits")
    cube, header = fits.getdata("wide.fits", header=True)
    fits.writeto("wide.fits", cube[:17], header, overwrite=True)
    with pytest.warns(RestorationWarning, match=r"no simultaneous frame.*6302_\+35_lc1.fits frame 2"):
        assert instants_of(read())[3] == [13, 15]


def test_states_that_nothing_tells_apart_are_refused():
    write_scan(cards=lambda offset, lc: {})
    with pytest.raises(InputError, match="no state is given.*--scan-by"):
        read()


def test_a_folder_of_states_is_not_merged_in_silence():
    write_scan()
    with pytest.warns(RestorationWarning, match="6 states of a scan.*--scan"):
        sd_plugin.read_burst("line", **OPTICS)
    assert len(sd_plugin.read_burst("line", scan="line", **OPTICS).data) == 18


def test_each_state_is_calibrated_with_its_own_flat():
    write_scan()
    Path("flats").mkdir()
    rng = np.random.default_rng(0)
    flats = {offset: rng.uniform(0.9, 1.1, (32, 32)) for offset in OFFSETS[:2]}
    for offset, flat in flats.items():
        fits.writeto(f"flats/cam_6302_{offset:+d}.flat.fits", flat)
    burst = sd_plugin.read_burst("wide.fits", scan="line", **OPTICS)
    burst = burst.with_channels([replace(each, data=rng.normal(900, 9, each.data.shape)) for each in burst.channels])
    with pytest.warns(RestorationWarning, match="flat") as said:
        [scan] = sd_plugin.CalibrateStep(scan_flat="flats", flat_kind="gain")(burst).scans
    assert any("has no flat for 6302_+35_lc0, 6302_+35_lc1" in str(each.message) for each in said)
    assert not len(scan.frames_of(2))
    for state, offset in ((1, -240), (4, 120)):
        raw = burst.scans[0].data[burst.scans[0].frames_of(state)]
        np.testing.assert_allclose(scan.data[scan.frames_of(state)], raw * flats[offset], rtol=1e-5)


@pytest.mark.parametrize(("source", "said"), [("flats", "has no flat for"), ("flats/6302_+35.fits", "every tuning")])
def test_one_tunings_flat_is_not_used_for_all_in_silence(source, said):
    write_scan(cards=lambda offset, lc: {"TUNE": (6302 + offset / 1e3, "[Angstrom]"), "MOD": lc})
    Path("flats").mkdir()
    fits.writeto("flats/6302_+35.fits", np.ones((32, 32)))
    burst = sd_plugin.read_burst("wide.fits", scan="line", scan_by="TUNE,MOD", **OPTICS)
    noise = np.random.default_rng(0).normal(900, 9, (18, 32, 32))
    with pytest.warns(RestorationWarning, match=f"{said}|gets no flat") as warned:
        sd_plugin.CalibrateStep(scan_flat=source)(
            burst.with_channels([replace(each, data=noise) for each in burst.channels])
        )
    assert said in str(warned[-1].message)


def test_prefilters_that_take_turns_are_not_taken_for_scans_that_were_cut_short():
    write_scan(name=lambda n, state: f"{'ab'[n < 2]}{n}.fits")
    assert len(read(scan={"first": "line/a*", "second": "line/b*"}).data) == 12
    with pytest.warns(RestorationWarning, match="cut short"):
        read(scan="line/a*")
