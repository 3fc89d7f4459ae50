import errno
import os
import re
import shutil
import signal
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from astropy.io import fits
from astropy.table import Table
from distributed import Client, LocalCluster
from helpers import COMMAND, SMALL, command, invoke

from sd_plugin import InputError, Pipeline, RestorationWarning
from sd_plugin.simulate.simulated import FILES

NIGHT = """\
bursts: raw/*
input:
  files: "{burst}/focus*.fits"
  defocused: {files: "{burst}/defocused.fits", defocus: 1}
  diameter: 1 m
  r0: "{burst}/r0.csv"
steps: [{step: kl_basis, modes: 36}, {step: sd_tail, tail: mean}, {step: mfbd_restore, patch: 48}, contrast_evaluate]
output: "restored/{name}.fits"
"""


COUNT, CORRUPT = 9, "scan7"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """Nine bursts of one scene in changing seeing, one of them corrupt, and their restoration."""
    folder = tmp_path_factory.mktemp("night")
    for n in range(COUNT):
        r0 = 0.145 + 0.055 * np.sin(n)
        setup = replace(SMALL, shape=(48, 96), r0=(r0, r0), seed=n, scene_seed=0, start=SMALL.start + 60 * n)
        setup.run().write(folder / "raw" / f"scan{n}")
    os.truncate(folder / "raw" / CORRUPT / "focus.fits", 9000)
    (folder / "night.yaml").write_text(NIGHT)
    return folder, command("run", folder / "night.yaml", "--workers", 1)


@pytest.fixture
def night(undisturbed, tmp_path, monkeypatch, undrawn):
    """The working directory: that night's raw files, in a folder whose name looks like a glob."""
    folder = shutil.copytree(undisturbed[0], tmp_path / "run [1]", ignore=shutil.ignore_patterns("restored"))
    monkeypatch.chdir(folder)
    return folder


def keep_only(*names):
    for burst in Path("raw").iterdir():
        if burst.name not in names:
            shutil.rmtree(burst)


def outputs():
    return {path.name: path.stat().st_mtime_ns for path in Path("restored").glob("*.fits")}


def wait_for_outputs(count, process):
    deadline = time.monotonic() + 200
    while len(outputs()) < count:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start(*options):
    """Tests that run in a shell's background ignore Ctrl-C, and would pass that on."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen([*COMMAND, "run", "night.yaml", *options], stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, before)


def assert_same_images(undisturbed, count=COUNT - 1):
    assert len(outputs()) == count
    for name in outputs():
        np.testing.assert_array_equal(
            fits.getdata(f"restored/{name}"), fits.getdata(undisturbed[0] / "restored" / name)
        )
    assert not list(Path("restored").glob(".*.part"))


def test_a_broken_burst_is_reported_and_the_others_finish(undisturbed):
    folder, done = undisturbed
    assert done.returncode == 1
    assert re.search(rf"\[8/9\] {CORRUPT}: failed: .*focus.fits: is truncated", done.stderr)
    assert "Traceback" not in done.stderr
    summary = Table.read(folder / "restored" / "summary.ecsv")
    assert list(summary["name"]) == [f"scan{n}" for n in range(COUNT)]
    assert list(summary["name"][summary["status"] != "ok"]) == [CORRUPT]
    assert (summary["time"][1], summary["frames"][1]) == ("2025-05-15T09:01:00.000", 16)
    page = (folder / "restored" / "report.html").read_text()
    assert page.count('src="data:image/') == page.count("src=") == 1 + 4 * (COUNT - 1)


def test_a_killed_night_resumes_with_what_is_left(night, undisturbed):
    for stop, count in ((signal.SIGINT, 2), (signal.SIGKILL, 4)):
        process = start("--workers", "2")
        wait_for_outputs(count, process)
        workers = psutil.Process(process.pid).children()
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == (130 if stop == signal.SIGINT else -signal.SIGKILL)
        assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(workers, timeout=2)[1])
    early = outputs()
    Path("restored/.scan8.fits.0123abcd.part").write_text("what a kill in mid-write leaves")
    assert command("run", "night.yaml", "--workers", 1).returncode == 1
    assert early.items() <= outputs().items()
    assert_same_images(undisturbed)


KILLER = """\
import os, signal
from pathlib import Path
from sd_plugin import Step, Workers

def die(fatal):
    if fatal:
        os.kill(os.getpid(), signal.SIGKILL)

class Killer(Step):
    def process(self, data):
        with open("attempts", "a") as file:
            file.write("x")
        fatal = len(Path("attempts").read_text()) in {}
        list(Workers(2).map(die, [(fatal,), (False,)], "dying"))
        return data
"""


def test_a_dead_worker_does_not_lose_its_burst(night, undisturbed):
    """A worker dies at the first attempt on one burst, and at both attempts on the next."""
    keep_only("scan0", "scan1", "scan2")
    Path("killer.py").write_text(KILLER.format({1, 3, 4}))
    Path("night.yaml").write_text(NIGHT.replace("steps: [", "steps: [killer, "))
    done = command("run", "night.yaml", "--plugin", "killer.py", "--workers", 1)
    assert re.findall(r"(\w+): a worker died; starting this burst again", done.stderr) == ["scan0", "scan1"]
    assert Path("attempts").read_text() == "xxxxx"
    assert list(Table.read("restored/summary.ecsv")["status"]) == ["ok", "failed", "ok"]
    assert done.returncode == 1
    assert_same_images(undisturbed, 2)


def test_two_runs_at_once_share_the_night(night, undisturbed):
    keep_only(*(f"scan{n}" for n in range(6)))
    said = "".join(
        [process.communicate(timeout=200)[1] for process in (start("--workers", "1"), start("--workers", "1"))]
    )
    assert said.count(": restored\n") == said.count(": already done\n") == 6
    assert_same_images(undisturbed, 6)


def test_dask_gives_the_same_images_with_a_worker_and_the_client_killed(night, undisturbed):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        process = start("--scheduler", cluster.scheduler_address)
        wait_for_outputs(2, process)
        process.kill()
        process.communicate()
        process = start("--scheduler", cluster.scheduler_address)
        wait_for_outputs(4, process)
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        assert "1 of 9 bursts failed" in process.communicate(timeout=250)[1]
    assert_same_images(undisturbed)


@pytest.mark.parametrize("change", ["parameter", "frames", "r0", "start", "cut short"])
def test_an_output_made_otherwise_is_not_taken_for_finished(night, undisturbed, change):
    keep_only("scan0")
    shutil.copytree(undisturbed[0] / "restored", "restored", ignore=shutil.ignore_patterns("scan[1-9]*"))
    with Path("raw/scan0/r0.csv").open("a") as log:
        log.write("2025-05-15T10:00:00,0.2\n")  # a log that has only grown changes nothing
    Path("night.yaml").write_text(NIGHT.replace("1 m", "100 cm"))  # nor does another unit
    before = outputs()
    assert list(Pipeline.from_file("night.yaml").run(workers=1, overwrite=True)["status"]) == ["ok"]
    assert outputs() == before
    Path("night.yaml").write_text(NIGHT)
    if change == "parameter":
        Path("night.yaml").write_text(NIGHT.replace("36", "40"))
    elif change == "frames":
        with fits.open("raw/scan0/defocused.fits", mode="update") as hdus:
            hdus[0].data[3, 20, 20] += 1
    elif change == "r0":
        Path("night.yaml").write_text(NIGHT.replace('"{burst}/r0.csv"', "15 cm"))
    elif change == "start":
        Path("night.yaml").write_text(NIGHT.replace("  diameter", "  start: 2025-05-15T09:00:00\n  diameter"))
    else:
        os.truncate("restored/scan0.fits", 20_000)
    before = outputs()
    assert "other inputs or parameters" in Pipeline.from_file("night.yaml").run(workers=1)["cause"][0]
    assert outputs() == before
    assert list(Pipeline.from_file("night.yaml").run(workers=1, overwrite=True)["status"]) == ["ok"]
    assert outputs() != before


def test_a_dry_run_lists_bursts_faults_and_costs_and_writes_nothing(night, monkeypatch):
    def forecast(burst, workers):
        number = round((burst.frames.times[0] - SMALL.start) / 60)
        return 10.0 * workers + number, 1e8 * (len(burst.data) + number)

    monkeypatch.setattr("sd_plugin.pipeline.forecast.forecast", forecast)
    done = invoke("run night.yaml --dry-run --workers 3")
    assert "scan2: frames: 16 of 96 x 48 pixels; about 32.0 s and 1.8 GB" in done.output
    assert re.search(f"{CORRUPT}: fault: .*focus.fits: is truncated", done.output)
    assert "8 to do, 0 done, 1 with faults. Expected time 04:29 with 3 workers" in done.output
    assert "and 2.4 GB of memory" in done.output
    assert done.return_value == 2
    assert not Path("restored").exists()
    with pytest.raises(InputError, match=f"^{CORRUPT}: "):
        Pipeline.from_file("night.yaml").validate()


def test_a_recording_is_split_by_a_frame_count(night):
    keep_only("scan0")
    Path("night.yaml").write_text(NIGHT + "frames_per_burst: 6\n")
    summary = Pipeline.from_file("night.yaml").run(workers=1)
    assert list(summary["frames"]) == [6, 6, 4]
    assert summary["time"][1] == "2025-05-15T09:00:00.240"
    assert sorted(outputs()) == ["scan0_0000.fits", "scan0_0001.fits", "scan0_0002.fits"]


def test_outputs_among_the_frames_do_not_disturb_the_next_run(night):
    keep_only("scan0", "scan1")
    Path("night.yaml").write_text(NIGHT.replace("restored/{name}.fits", "{burst}/focus-restored.fits"))
    first, second = (Pipeline.from_file("night.yaml").run(workers=1) for _ in range(2))
    assert list(second["status"]) == ["ok", "ok"]
    assert list(second["seconds"]) == list(first["seconds"])


def test_a_warning_names_its_burst(night):
    keep_only("scan0")
    Path("night.yaml").write_text(NIGHT.replace('"{burst}/r0.csv"', "5 cm"))
    with pytest.warns(RestorationWarning, match="^scan0: the seeing is too poor"):
        Pipeline.from_file("night.yaml").run(workers=1)


@pytest.mark.parametrize("name", ["summary.ecsv", "report.html"])
def test_a_full_disk_names_the_file(night, monkeypatch, name):
    def fsync(descriptor):
        if list(Path("restored").glob(f".{name}.*")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    keep_only(CORRUPT)
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=f"{name}: cannot be written: No space"):
        Pipeline.from_file("night.yaml").run(workers=1)


def test_names_and_header_text_stay_text(night):
    keep_only("scan0")
    name = '#<img src=x onerror=alert(1)> "ö" $_$ {name} [1]'
    Path("raw/scan0").rename(f"raw/{name}")
    Path(f"raw/{name} 2").mkdir()
    fits.setval(f"raw/{name}/{FILES[0]}", "OBJECT", value="<script>alert(2)</script>")
    Pipeline.from_file("night.yaml").run(workers=1)
    page, summary = Path("restored/report.html").read_text(), Table.read("restored/summary.ecsv")
    assert "<script" not in page
    assert "<img src=x" not in page
    assert "&lt;script&gt;alert(2)" in page
    assert [tuple(row) for row in summary["name", "status"]] == [(name, "ok"), (f"{name} 2", "failed")]
