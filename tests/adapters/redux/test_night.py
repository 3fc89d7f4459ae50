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


def test_a_lost_state_leaves_no_file_of_the_earlier_run_is_not_ok_and_is_done_once(scan, cfg):
    state = scan.states[1][0].name
    next(Path("../raw").glob(f"camB*{state}.fits")).write_bytes(b"SIMPLE")
    with pytest.warns(sd_plugin.RestorationWarning):
        assert invoke(f"redux a.cfg {OPTIONS} --overwrite").return_value == 1
    assert not [path for path in Path("results").glob(f"*{state}.*") if path.suffix != ".fitsheader"]
    summary = Table.read("results/summary.ecsv")
    assert summary["status"][0] == "incomplete"
    assert state in summary["cause"][0]
    damaged = Path(f"{WIDE}.momfbd")
    content, made = damaged.read_bytes(), damaged.stat().st_mtime_ns
    with pytest.warns(sd_plugin.RestorationWarning):
        invoke(f"redux a.cfg {OPTIONS}")
        assert damaged.stat().st_mtime_ns == made
        damaged.write_bytes(content[:500] + b"x" + content[501:])
        invoke(f"redux a.cfg {OPTIONS}")
    assert "is damaged" in Table.read("results/summary.ecsv")["cause"][0]


def test_the_fits_record_allows_for_dropped_frames_and_a_grid_is_laid_where_none_is_given(cfg):
    with fits.open("../raw/camA_0000700.fits", mode="update") as hdus:
        hdus[0].data[4] = 0
    planned = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "NSUMEXP": 36, "XPOSURE": 0.36, "FNUMSUM": "700-735"}
    planned |= {"PRSTEP1": "MOMFBD", "PRPARA1": '{"TRACE":""}', "PRLIB1": "SSTRED", "PRLIB1A": "momfbd/redux"}
    fits.Header(planned).tofile(f"{WIDE}.fitsheader", overwrite=True)
    Path("a.cfg").write_text("".join(line for line in cfg.splitlines(True) if not line.startswith("SIM_")))
    with pytest.warns(sd_plugin.RestorationWarning) as said:
        assert invoke(f"redux a.cfg {OPTIONS} --overwrite --file-type FITS").return_value == 0
    assert any("from an earlier run" in str(each.message) for each in said)
    image, header = fits.getdata(f"{WIDE}.fits", header=True)
    assert (header["NSUMEXP"], header["XPOSURE"], header["FNUMSUM"]) == (35, 0.35, "700-703,705-735")
    assert (header["PRLIB1A"], header["PRPARA1"]) == ("sd_plugin", planned["PRPARA1"])
    assert image.shape == (128 - SIDE // 4,) * 2
