import shutil
from pathlib import Path

import anaio
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import difference, invoke
from sstred import SIDE, WIDE, lay_out, patches_of

import sd_plugin
from sd_plugin import InputError

OPTIONS = "--r0 ../r0.csv --modes 36 --tail mean --workers 1"
CROP = np.s_[20:104, 16:112]  # from min(s) − 1 − c to max(s) − 2 + c, with c = 24


@pytest.fixture(scope="module")
def finished(scan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sst")
    text = lay_out(scan, folder)
    (folder / "cfg/a.cfg").write_text(text)
    scan.write(folder / "simulated")
    shutil.copy(folder / "simulated/r0.csv", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder / "cfg")
        assert invoke(f"redux a.cfg {OPTIONS}").return_value == 0
    return folder


@pytest.fixture
def cfg(finished, tmp_path, monkeypatch):
    """The working directory is a copy of the finished folder. Returns the .cfg's text."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path / "cfg")
    return Path("a.cfg").read_text()


def test_the_fits_files_have_redux_names_geometry_and_level(scan, cfg):
    truths = {WIDE: scan.truth} | {f"{WIDE}_{state.name}": scan.truth for state, _ in scan.states}
    truths |= {f"{WIDE}_{state.name}".replace("camA", "camB"): state.scene for state, _ in scan.states}
    for stem, truth in truths.items():
        image, header = fits.getdata(f"{stem}.fits", header=True)
        assert difference(image, truth[CROP]) < 0.15, stem
        assert image.mean() == pytest.approx(truth[CROP].mean(), rel=0.005)
        assert [header[f"CROP_{key}"] for key in ("X0", "X1", "Y0", "Y1")] == [16, 111, 20, 103]
        assert (header["OBSERVER"], header["FILENAME"]) == ("SST", f"{Path(stem).name}.fits")
    assert len(list(Path("results").glob("*.momfbd"))) == len(truths)


def test_the_momfbd_file_holds_the_same_image_in_the_cfgs_patches(cfg):
    patches, image = patches_of(f"{WIDE}.momfbd"), fits.getdata(f"{WIDE}.fits")
    assert [region for region, *_ in patches] == [
        [x - 32, x + 31, y - 32, y + 31] for y in (45, 81) for x in (41, 65, 89)
    ]
    _, last, [psf] = patches[-1]
    np.testing.assert_array_equal(last[8:-8, 8:-8], image[-48:, -48:])
    assert psf.sum() == pytest.approx(1, abs=1e-4)
    assert np.unravel_index(psf.argmax(), psf.shape) == (SIDE // 2, SIDE // 2)


def test_our_own_record_and_report_lie_beside_them(scan, cfg):
    header = fits.getheader(f"results/sd-plugin/{Path(WIDE).name}.fits")
    assert header["ATMOS_R0"] == pytest.approx(scan.r0.mean(), abs=1e-5)
    assert header["CONTRAST"] > header["CONTRRAW"]
    assert "data:image" in Path("results/report.html").read_text()


def test_a_night_skips_what_is_done_and_survives_a_broken_file(finished, monkeypatch):
    monkeypatch.chdir(finished / "cfg")
    before = Path(f"{WIDE}.momfbd").stat().st_mtime_ns
    (finished / "b.cfg").write_text("object{\nWAVELENGTH=blue\n")
    assert invoke(f"redux a.cfg ../b.cfg {OPTIONS}").return_value == 1
    assert Path(f"{WIDE}.momfbd").stat().st_mtime_ns == before
    assert [tuple(row) for row in Table.read("results/summary.ecsv")["name", "status"]] == [
        ("a", "ok"),
        ("b", "failed"),
    ]
    assert "0 to do, 1 done, 1 with faults" in invoke(f"redux a.cfg ../b.cfg {OPTIONS} --dry-run").output


def test_the_outputs_of_redux_itself_are_not_replaced_unasked(cfg):
    shutil.rmtree("results/sd-plugin")
    assert invoke(f"redux a.cfg {OPTIONS}").return_value == 2
    assert "--overwrite" in Table.read("results/summary.ecsv")["cause"][0]


def test_the_printed_pipeline_does_the_same_for_a_round_field(cfg):
    whole = fits.getdata(f"{WIDE}.fits")
    shutil.rmtree("results")
    wide_alone = cfg[: cfg.index("object{", 1)] + cfg[cfg.index("DATE_OBS") :]
    Path("a.cfg").write_text(f"SIM_XY=41,45,89,81\nFILE_TYPE=ANA\n{wide_alone}")
    Path("same.yaml").write_text(invoke(f"redux a.cfg {OPTIONS} --print-pipeline").output)
    assert "1 to do" in invoke(f"redux a.cfg {OPTIONS} --dry-run").output
    assert not Path("results").exists()
    sd_plugin.Pipeline.from_file("same.yaml").run()
    image = anaio.getdata(f"{WIDE}.f0")
    assert difference(image[:48, :48], whole[:48, :48]) < 0.01
    assert not image[:30, -40:].any()


def test_files_that_are_all_faulty_are_refused(cfg):
    Path("a.cfg").write_text(cfg.replace("../dark.fits", "../none.fits"))
    with pytest.raises(InputError, match="a.cfg: line 8: DARK_TEMPLATE=../none.fits: no such file"):
        invoke(f"redux a.cfg {OPTIONS}")
