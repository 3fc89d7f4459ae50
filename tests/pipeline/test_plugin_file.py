import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from distributed import LocalCluster
from helpers import command, invoke

from sd_plugin import InputError, Pipeline
from sd_plugin.pipeline.declaration import declare
from sd_plugin.pipeline.plugin_file import step_name
from sd_plugin.pipeline.registry import Registry

PLUGIN = '''\
from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from astropy.nddata import CCDData

from sd_plugin import KLBasisStep, Parameter, Step, Workers


@dataclass
class Row:
    values: np.ndarray
    process: int


def scaled(values, factor):
    return Row(factor * values + 1, os.getpid())


class Base(Step):
    workers = Parameter(int, None, "Processes.", recorded=False)


class ScaleRowsStep(Base):
    """Multiply each row."""

    factor = Parameter(float, 2, "The factor.")

    def process(self, data):
        rows = list(Workers(self.workers).map(scaled, [(row, self.factor) for row in data.data[0]], "scaling"))
        meta = {"STEPPID": os.getpid(), "ROWPID": rows[0].process}
        return CCDData(np.array([row.values for row in rows]), unit="adu", meta=meta)


if __name__ == "__main__":
    raise RuntimeError("a script's own work")
'''
NIGHT = """\
bursts: raw/*.fits
input: {diameter: 1 m, wavelength: 500 nm, pixel_scale: 0.04 arcsec}
steps: [{step: scale_rows, factor: 3}]
output: "out/{name}.fits"
"""
RUN = "run night.yaml --plugin mine.py"


@pytest.fixture
def night(empty):
    Path("raw").mkdir()
    for level in (1, 2):
        fits.writeto(f"raw/{level}.fits", np.full((32, 32), level, np.float32))
    Path("mine.py").write_text(PLUGIN)
    Path("night.yaml").write_text(NIGHT)


def levels():
    return [fits.getdata(f"out/{name}.fits").mean() for name in (1, 2)]


def test_a_files_own_steps_are_listed_and_known_by_both_names(night):
    registry = Registry([Path("mine.py"), Path("raw/../mine.py")])
    assert set(registry.load_all()) - set(Registry().load_all()) == {"scale_rows"}
    assert registry.load("ScaleRowsStep") is registry.load("scale_rows")
    assert "scale_rows (ScaleRowsStep): Multiply each row." in invoke("steps --plugin mine.py").output
    assert "is valid: ScaleRowsStep" in invoke("validate night.yaml --plugin mine.py").output
    with pytest.raises(InputError, match="there is no step 'scale_rows'"):
        invoke("validate night.yaml")


def test_the_names_follow_those_of_the_built_in_steps():
    steps = Registry().built_in().load_all()
    assert [step_name(step) for step in steps.values()] == list(steps)


def test_a_night_runs_the_step_with_processes_of_its_own(night):
    assert invoke(f"{RUN} --workers 2").return_value == 0
    assert levels() == [4, 7]
    header = fits.getheader("out/2.fits")
    assert header["ROWPID"] != header["STEPPID"] == os.getpid()


def test_dask_workers_need_no_copy_of_the_file(night, monkeypatch):
    def without_the_file(*arguments):
        Path("mine.py").unlink()
        return declare(*arguments)

    monkeypatch.setattr("sd_plugin.pipeline.pipeline.declare", without_the_file)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert invoke(f"{RUN} --scheduler {cluster.scheduler_address}").return_value == 0
    assert levels() == [4, 7]
    assert fits.getval("out/2.fits", "STEPPID") != os.getpid()
    Path("mine.py").write_text(PLUGIN)
    assert "0 to do, 2 done" in invoke(f"{RUN} --dry-run").output


def test_a_night_notices_changed_code_but_not_a_moved_file(night):
    invoke(f"{RUN} --workers 1")
    version = fits.getval("out/1.fits", "PRVER1A")
    Path("mine.py").rename("moved.py")
    assert "0 to do, 2 done" in invoke("run night.yaml --plugin moved.py --dry-run").output
    Path("mine.py").write_text(PLUGIN.replace("+ 1", "+ 10"))
    assert invoke(f"{RUN} --workers 1").return_value == 1
    assert all("other inputs or parameters" in cause for cause in Table.read("out/summary.ecsv")["cause"])
    assert levels() == [4, 7]
    invoke(f"{RUN} --workers 1 --overwrite")
    assert levels() == [13, 16]
    assert fits.getval("out/1.fits", "PRVER1A") != version


@pytest.mark.parametrize(
    "text",
    [
        NIGHT,
        NIGHT + "plugin: mine.py",
        NIGHT + "plugins: [mine.py]",
        NIGHT + "registry: mine.py",
        NIGHT.replace("factor: 3", "plugin: mine.py"),
        *(NIGHT.replace("scale_rows", name) for name in ("mine", "mine.py", "mine.ScaleRowsStep", "'mine:Base'")),
        NIGHT.replace("scale_rows", "!!python/name:mine.ScaleRowsStep ''"),
    ],
)
def test_a_pipeline_file_alone_runs_no_code(night, monkeypatch, text):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("mine.py").write_text(PLUGIN + "open('ran', 'w').close()\n")
    Path("night.yaml").write_text(text)
    with pytest.raises(InputError):
        invoke("run night.yaml")
    with pytest.raises(InputError):
        Pipeline.from_file("night.yaml")
    assert not Path("ran").exists()
    invoke("steps --plugin mine.py")
    assert Path("ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = 1\ndef broken(:\n", "bad.py: cannot be loaded: line 2: SyntaxError"),
        ("\n\nimport absent_package\n", "line 3: ModuleNotFoundError: No module named 'absent_package'"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("\0", "cannot be loaded: .*null bytes"),
        ("from sd_plugin import KLBasisStep, Step", "bad.py: defines no step; write a subclass"),
        ("import sd_plugin\nclass Idle(sd_plugin.Step): pass", "Idle lacks the method process"),
        (PLUGIN.replace("ScaleRowsStep", "Calibrate"), "'calibrate' of Calibrate is taken by sd_plugin"),
        (
            PLUGIN.replace("ScaleRowsStep", "ScaleRows"),
            r"'scale_rows' of ScaleRows is taken by mine.py \(ScaleRowsStep",
        ),
    ],
    ids=range(8),
)
def test_a_faulty_file_is_refused_with_the_cause(night, text, cause):
    Path("bad.py").write_text(text)
    with pytest.raises(InputError, match=cause):
        invoke(f"{RUN} --plugin bad.py")
    assert not Path("out").exists()


def test_all_faulty_files_are_named_with_status_2_and_no_traceback(night):
    Path("bad.py").write_text("1 / 0")
    done = command("validate", "night.yaml", "--plugin", "absent.py", "--plugin", "raw", "--plugin", "bad.py")
    assert done.returncode == 2
    assert done.stderr.splitlines() == [
        "error: 3 faults:",
        "  - absent.py: no such plugin file",
        "  - raw: is not a Python file",
        "  - bad.py: cannot be loaded: line 1: ZeroDivisionError: division by zero",
    ]
