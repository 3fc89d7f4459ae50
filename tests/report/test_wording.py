import logging
from pathlib import Path

import pytest
from astropy.io import fits
from helpers import PIPELINE, load_pipeline

from sd_plugin import RestorationWarning
from sd_plugin.data.provenance import record_warnings
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry
from sd_plugin.report.wording import description


def test_an_image_is_described_in_words_and_units():
    values = {"SDWAVE": 6.302e-7, "SDMODES": 36, "SDPATCH": 96, "SDTAIL": "none", "SDRESOL": 0.3507}
    said = description(fits.Header(values | {"CONTREVN": 0.0682379, "CONTRODD": 0.0671}))
    assert said.startswith(
        "630.2 nm. Restored by MFBD with 36 modes, in patches of 96 pixels. Statistical diversity is off"
    )
    assert said.endswith("Resolution 0.35″. Contrast of the even frames 6.8 %, and of the odd ones 6.7 %.")


def test_failures_and_warnings_come_first_and_what_recurs_stands_once(quick, empty):
    image = quick.replace(meta=quick.meta.copy())
    record_warnings(image.meta, ["the flat is odd"])
    for name in "ab":
        image.write(f"{name}.fits")
    entries = [Entry("a", Path("a.fits")), Entry("b", Path("b.fits")), Entry("c", Path("c.fits"), "it is cut short")]
    write_report(entries, Path("report.html"), latest=1)
    top = Path("report.html").read_text().partition("<img")[0]
    assert top.index("<b>c</b>: failed: it is cut short") < top.index("<b>a, b</b>: the flat is odd")


def test_a_night_makes_each_remark_once(folder, caplog):
    night = PIPELINE.replace("step: SDTailStep", "{step: sd_tail, tail: mean}").replace(
        "restored.fits", "'{name}.fits'"
    )
    with caplog.at_level(logging.INFO, "sd_plugin"):
        assert len(load_pipeline(night + "frames_per_burst: 8\n").run(workers=1)) == 2
    assert caplog.text.count("quoted at 500 nm") == 1


def test_validate_says_that_sd_is_off(folder):
    with pytest.warns(RestorationWarning, match="SD is off"):
        load_pipeline(PIPELINE.replace("  - step: SDTailStep\n", "")).validate()


def test_no_label_of_a_plot_is_clipped(quick):
    figure = quick.replace(data=quick.data[:, :112], raw=quick.raw[:, :112], mask=None, uncertainty=None).plot()
    figure.canvas.draw()
    whole = figure.get_tightbbox()
    assert whole.x0 >= 0 and whole.y0 >= 0
    assert whole.x1 <= figure.get_figwidth() and whole.y1 <= figure.get_figheight()
