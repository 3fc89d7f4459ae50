"""Nights whose files are copied, damaged, removed, or still being written."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import COMMAND

from sd_plugin import Pipeline, RestorationWarning
from sd_plugin.data.times import iso
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.plan import night_jobs
from sd_plugin.support.errors import collect_warnings

NIGHT = """\
bursts: raw/*
input: {files: "{burst}", diameter: 1 m, wavelength: 500 nm, pixel_scale: 0.045 arcsec}
steps: [{step: kl_basis, modes: 10}, {step: sd_tail, tail: none}, mfbd_restore]
output: "out/{name}.fits"
"""


@pytest.fixture
def record(burst, empty, undrawn):
    """A function that writes these frames into a burst's folder, a file for each."""
    Path("night.yaml").write_text(NIGHT)

    def write(name, numbers):
        Path("raw", name).mkdir(parents=True, exist_ok=True)
        for number in numbers:
            header = fits.Header({"DATE-BEG": iso(1.7e9 + 0.04 * number)})
            fits.writeto(f"raw/{name}/{number}.fits", burst.focus[number % 16, :48, :48], header, overwrite=True)

    return write


def run(**options):
    return Pipeline.from_file("night.yaml").run(workers=1, **options)


def written():
    return {path.name: path.stat().st_mtime_ns for path in Path("out").glob("*.fits")}


def test_a_copy_without_dates_is_done_but_changed_pixels_and_headers_are_noticed(record):
    for name in "abc":
        record(name, range(4))
    run()
    before = written()
    with fits.open("raw/b/2.fits", mode="update") as hdus:
        hdus[0].data[5, 5] += 0.01
    fits.setval("raw/c/0.fits", "OBJECT", value="another")
    for path in Path("raw").rglob("*.fits"):
        os.utime(path, (1e9, 1e9))
    assert list(run()["status"]) == ["ok", "failed", "failed"]
    assert written() == before
    with mock.patch("sd_plugin.reading.survey.Survey.read", side_effect=AssertionError):  # the answer was noted
        assert run()["status"][0] == "ok"


@pytest.mark.parametrize("damage", ["a flipped bit", "a lost extension"])
def test_a_damaged_output_is_not_done(record, damage):
    record("a", range(4))
    run()
    content = bytearray(Path("out/a.fits").read_bytes())
    with fits.open("out/a.fits") as hdus:
        if damage == "a flipped bit":
            content[hdus[0].fileinfo()["datLoc"] + 999] ^= 1
        else:
            del content[hdus[-1].fileinfo()["hdrLoc"] :]
    Path("out/a.fits").write_bytes(content)
    assert "is damaged" in run()["cause"][0]
    assert run(overwrite=True)["status"][0] == "ok"


def test_a_burst_that_was_restored_half_written_is_done_again(record):
    record("a", range(3))
    assert run()["frames"][0] == 3
    record("a", range(3, 6))
    assert run()["frames"][0] == 6


def test_another_and_longer_observation_under_the_same_names_is_not_taken_for_growth(record, burst):
    record("a", range(3))
    run()
    before = written()
    record("a", range(6))
    fits.update("raw/a/0.fits", burst.focus[9, :48, :48], fits.getheader("raw/a/0.fits"))
    assert "other inputs" in run()["cause"][0]
    assert written() == before


@pytest.mark.parametrize(("old", "new"), [("1 m", "100 cm"), ("modes: 10", "modes: 12")])
def test_a_burst_without_frames_stays_whatever_has_changed_in_the_pipeline(record, old, new):
    record("a", range(2))
    run()
    shutil.rmtree("raw/a")
    Path("night.yaml").write_text(NIGHT.replace(old, new))
    with collect_warnings() as said:
        assert list(run()["name", "status"].iterrows()) == [("a", "ok")]
    assert len(said) == Path("out/report.html").read_text().count("with other parameters") == ("modes" in new)


@pytest.mark.parametrize(
    ("first", "cleared", "archived"), [(0, 3, ()), (0, 6, ()), (1, 4, ()), (0, 4, (0,)), (0, 4, (1,)), (0, 2, (0,))]
)
def test_a_split_recording_keeps_its_numbers_while_its_oldest_frames_are_cleared_away(record, first, cleared, archived):
    night = NIGHT.replace("diameter", f"frame_range: [{first}, 99], diameter") if first else NIGHT
    Path("night.yaml").write_text(night + "frames_per_burst: 2\n")
    record("a", range(first + 6))
    run()
    for path in [*(f"raw/a/{n}.fits" for n in range(cleared)), *(f"out/a_000{n}.fits" for n in archived)]:
        Path(path).unlink()
    before = written()
    record("a", range(first + 6, first + 8))
    assert list(run(overwrite=True)["status"]) == ["ok"] * (4 - len(archived))
    assert before.items() < written().items()
    assert list(fits.getdata("out/a_0003.fits", "FRAMES")["NAME"]) == [f"{first + n}.fits" for n in (6, 7)]


def test_frames_that_are_deleted_from_the_middle_of_a_split_recording_shift_no_burst(record):
    Path("night.yaml").write_text(NIGHT + "frames_per_burst: 2\n")
    record("a", range(6))
    run()
    Path("raw/a/2.fits").unlink()
    before = written()
    record("a", range(6, 8))
    assert list(run(overwrite=True)["status"]) == ["ok"] * 4
    assert before.items() < written().items()
    assert list(fits.getdata("out/a_0003.fits", "FRAMES")["NAME"]) == ["6.fits", "7.fits"]


def test_a_cube_that_grows_keeps_its_finished_bursts(record, burst):
    Path("night.yaml").write_text(NIGHT + "frames_per_burst: 2\n")
    Path("raw").mkdir()
    fits.writeto("raw/a.fits", burst.focus[:2, :48, :48])
    run()
    before = written()
    fits.writeto("raw/a.fits", burst.focus[:4, :48, :48], overwrite=True)
    assert list(run()["status"]) == ["ok", "ok"]
    assert before.items() < written().items()


def test_a_watch_goes_on_past_a_half_written_file_and_names_that_clash(record, caplog):
    Path("night.yaml").write_text(NIGHT + "frames_per_burst: 2\n")
    record("a", range(5))
    Path("raw/a/4.fits").write_bytes(Path("raw/a/4.fits").read_bytes()[:4000])
    shutil.copytree("raw/a", "raw/a.fits")
    summary = Pipeline.from_file("night.yaml").watch(idle=0.1, settle=0.1, workers=1)
    assert list(summary["name", "status"].iterrows()) == [("a_0000", "ok"), ("a_0001", "ok"), ("a", "failed")]
    assert "4.fits: is truncated" in summary["cause"][2]
    assert caplog.text.count("a_0000.fits; their names must differ") == 1
    shutil.rmtree("raw/a.fits")
    assert list(run()["status"]) == ["ok", "ok", "failed"]


@pytest.mark.parametrize("split", [False, True])
def test_finished_bursts_stay_in_the_summary_without_their_frames(record, split):
    Path("night.yaml").write_text(NIGHT + "frames_per_burst: 2\n" * split)
    for name in "abc":
        record(name, range(4))
    names = list(run()["name"])
    before = written()
    shutil.rmtree("raw/a")
    for path in Path("raw/b").iterdir():
        path.unlink()
    for _ in range(2):
        summary = run()
        assert (list(summary["name"]), set(summary["status"])) == (names, {"ok"})
        shutil.rmtree("raw", ignore_errors=True)
    assert written() == before


def test_a_split_recording_is_listed_only_once(record):
    record("a", range(60))
    Path("night.yaml").write_text(NIGHT + "frames_per_burst: 2\n")
    with mock.patch("os.stat", wraps=os.stat) as stat:
        Pipeline.from_file("night.yaml").validate()
    assert stat.call_count < 60 * 20


def test_a_file_system_without_locks_leaves_no_marker_that_blocks(record, monkeypatch):
    record("a", range(2))
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(errno.ENOSYS, "not implemented")))
    Path("out/.sd-plugin-locks").mkdir(parents=True)
    Path("out/.sd-plugin-locks/a.fits.lock").write_text("1\nanother-host\n")
    with pytest.warns(RestorationWarning, match="has no locks"):
        assert run()["status"][0] == "ok"


def test_a_watch_takes_each_burst_once_it_is_complete_and_ends_when_idle(record):
    def telescope():
        for name in "ab":
            for number in range(5):
                record(name, [number])
                time.sleep(0.05)

    writing = threading.Thread(target=telescope)
    writing.start()
    with mock.patch("sd_plugin.pipeline.job.Job.finish", autospec=True, side_effect=Job.finish) as finish:
        summary = Pipeline.from_file("night.yaml").watch(idle=2, settle=1.5, workers=1)
    writing.join()
    assert list(summary["name", "frames", "status"].iterrows()) == [("a", 5, "ok"), ("b", 5, "ok")]
    assert finish.call_count == 2


def test_a_watch_waits_for_r0_keeps_its_summary_fresh_and_ends_cleanly_on_ctrl_c(record):
    def wait_for(status):
        deadline = time.monotonic() + 120
        while not (Path("out/report.html").exists() and list(Table.read("out/summary.ecsv")["status"]) == [status]):
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.1)

    Path("night.yaml").write_text(NIGHT.replace("diameter", "r0: r0.csv, diameter"))
    record("a", range(4))
    words = [*COMMAND, "run", "night.yaml", "--watch", "--settle", "0.2s", "--workers", "1"]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background would pass on SIG_IGN
    process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    try:
        wait_for("failed")
        Path("r0.csv").write_text(f"time,r0 [m]\n{iso(1.7e9)},0.1\n{iso(1.7e9 + 1)},0.1\n")
        wait_for("ok")
    finally:
        process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 0, said
    assert "Traceback" not in said
    assert np.isfinite(fits.getdata("out/a.fits")).all()


def test_a_rerun_opens_no_frame_and_draws_no_report_until_a_file_is_touched(record):
    for name in "ab":
        record(name, range(3))
    run()
    with mock.patch.object(Job, "survey", autospec=True, side_effect=Job.survey) as survey:
        report = Path("out/report.html").stat().st_mtime_ns
        assert list(run()["status"]) == ["ok", "ok"]
        assert (survey.call_count, Path("out/report.html").stat().st_mtime_ns) == (0, report)
        Path("out/report.html").write_text("overwritten")
        fits.setval("raw/b/0.fits", "OBJECT", value="another")
        os.utime("raw/b/0.fits", (1e9, 1e9))
        assert list(run()["status"]) == ["ok", "failed"]
    assert "other inputs" in Path("out/report.html").read_text()


def watch(*events, **options):
    """The events happen once the first summary is there."""

    def telescope():
        for event in events:
            deadline = time.monotonic() + 60
            while not Path("out/summary.ecsv").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            event()

    (thread := threading.Thread(target=telescope)).start()
    summary = Pipeline.from_file("night.yaml").watch(**{"idle": 1.0, "settle": 0.1, "workers": 1} | options)
    thread.join()
    return list(summary["name", "frames", "status"].iterrows())


def test_a_watch_makes_a_deleted_output_again(record):
    record("a", range(3))
    assert watch(Path("out/a.fits").unlink) == [("a", 3, "ok")]
    assert Path("out/a.fits").exists()


def test_a_watch_takes_frames_that_come_out_of_order(record):
    record("a", [2, 3, 5])
    assert watch(lambda: record("a", [0, 1, 4])) == [("a", 6, "ok")]


def test_a_watch_keeps_an_image_while_its_frames_are_archived(record):
    record("a", range(5))
    assert watch(Path("raw/a/0.fits").unlink, Path("raw/a/1.fits").unlink, overwrite=True) == [("a", 5, "ok")]


def test_an_idle_watch_does_not_plan_the_night_anew_at_every_look(record):
    record("a", range(3))
    run()
    with mock.patch("sd_plugin.pipeline.night.watch.night_jobs", wraps=night_jobs) as listing:
        watch(idle=1.0)
    assert listing.call_count <= 3
