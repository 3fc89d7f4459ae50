from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import PIPELINE, QUICK, difference, load_pipeline

import sd_plugin
from sd_plugin import InputError, Pipeline, RestorationWarning
from sd_plugin.reading.recording import Recording


def test_a_file_gives_what_restore_gives_from_any_folder(folder, quick, monkeypatch):
    Path("p.yaml").write_text(PIPELINE.replace("SDTailStep", "SDTailStep\n    tail: mean"))
    monkeypatch.chdir(folder.parent)
    image = Pipeline.from_file(folder / "p.yaml").run(workers=1)
    assert difference(image, quick) < 0.002
    np.testing.assert_array_equal(fits.getdata(folder / "restored.fits"), image.data)


def test_every_fault_is_told_at_once_with_its_place_and_what_to_do(folder):
    text = PIPELINE.replace("modes:", "mode:").replace("1 m", "1").replace(", defocus: 1", "").replace("r0.csv", "12 s")
    with pytest.raises(InputError) as refusal:
        load_pipeline(
            text.replace("  - contrast_evaluate\n", "").replace("steps:\n", "steps:\n  - contrast_evaluate\n")
            + "outptu: x"
        )
    expected = [
        "steps[1] (kl_basis): unknown key 'mode'; did you mean 'modes'?",
        "input.diameter: 1 is not a number with a fitting unit; write it like '0.97 m'",
        "input.defocused: 'defocus' is missing",
        "input.r0: '12 s' is not a number with a fitting unit",
        "steps[0] (contrast_evaluate): needs 'image', which steps[3] (mfbd_restore) adds later; move it after",
        "unknown key 'outptu'; did you mean 'output'?",
    ]
    assert [text for text in expected if text not in str(refusal.value)] == []
    assert len(refusal.value.faults) == len(expected)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("r0.csv", "-3 cm", "outside the range"),
        ("r0.csv", "0.12", "0.12 has no unit"),
        ("r0.csv", "[10 cm, 11 cm]", "2 values for 16 frames"),
        ("defocus: 1", "defocus: 3 mm", "f_ratio"),
        ("  - step: kl_basis\n    modes: 36\n", "", "add kl_basis before it"),
        ("  - contrast_evaluate", "  - sd_tail", "uses up"),
        ("kl_basis", "kl_bases", "did you mean 'kl_basis'"),
        ("36", "36.5", "not a whole number"),
        ("36", "100000", "past the limit"),
        ("contrast_evaluate", "{step: contrast_evaluate, region: [0, 999, 0, 9]}", "region"),
        ("restored.fits", "focus.fits", "is an input"),
        ("restored.fits", "r0.csv/out.fits", "cannot be written"),
        ("restored.fits", "a.fits\noutput: b.fits", "line 14.* the key 'output' is given twice"),
        ("restored.fits", "a.fits\nversion: 2", "version: 2 is not known"),
        ("restored.fits", "!!python/object/apply:os.getcwd []", "could not determine a constructor"),
        ("focus.fits\n  def", "{burst}/a.fits\n  def", "in quotes"),
        ("  diameter", "\tdiameter", "not tabs"),
    ],
)
def test_a_faulty_pipeline_is_refused_before_a_pixel_is_read(folder, monkeypatch, old, new, cause):
    monkeypatch.delattr(Recording, "read")
    with pytest.raises(InputError, match=cause):
        load_pipeline(PIPELINE.replace(old, new)).run()


def test_a_burst_keeps_its_channels_and_overrides_options_aloud(burst, clean):
    with pytest.warns(RestorationWarning, match="ignored: r0"):
        image = sd_plugin.restore(sd_plugin.read_burst(**burst.options()), r0="6 cm", **QUICK)
    assert difference(image, clean) < 1e-4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("patch: 96", "patch: 32\n  - {step: remove_stray_light, stray_psf: none.fits}", "none.fits"),
        ("patch: 96", "patch: 32\n    check: true\n    defocused_aberration: [1]", "10 numbers"),
        ("r0.csv", "1 cm", "no image can be restored"),
        ("restored.fits", "r0.csv/out.fits", "cannot be written"),
        ("  - step: mfbd_restore\n    patch: 96\n  - contrast_evaluate\n", "", "add mfbd_restore"),
    ],
)
@pytest.mark.filterwarnings("ignore:r0 is")
def test_validate_refuses_what_run_would(folder, old, new, cause):
    text = PIPELINE.replace(old, new)
    with pytest.raises(InputError, match=cause) as by_validate:
        load_pipeline(text).validate()
    with pytest.raises(InputError) as by_run:
        load_pipeline(text).run()
    assert by_validate.value.faults == by_run.value.faults
