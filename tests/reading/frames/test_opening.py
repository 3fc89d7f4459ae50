import glob
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import OPTICS

from sd_plugin import InputError, Pipeline, read_burst
from sd_plugin.pipeline.night.plan import night_jobs
from sd_plugin.reading.frames import formats
from sd_plugin.reading.frames.stack import Stack

MAGIC = b"A-LONG-MAGIC-NUMBER"


def open_toy(path, choice):
    def read(numbers, window):
        return (np.full((32, 32), path.read_bytes()[-1], np.float32)[window] for _ in numbers)

    return [Stack(str(path), fits.Header(), (1, 32, 32), read, path=path)]


def test_one_entry_adds_a_format_to_files_folders_names_and_messages(empty, monkeypatch):
    toy = formats.Format(name="TOY", endings=(".toy",), magic=(MAGIC,), open=open_toy)
    monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, toy])
    Path("raw").mkdir()
    Path("raw/notes.txt").write_text("clear sky")
    with pytest.raises(InputError, match="holds no FITS, ANA, .momfbd, SER, TIFF, PNG or TOY files"):
        read_burst("raw", **OPTICS)
    for level in (9, 10):
        Path(f"raw/take{level}.TOY").write_bytes(MAGIC + bytes([level]))
    assert read_burst("raw", **OPTICS).data.mean(axis=(1, 2)).tolist() == [9, 10]
    night = Pipeline(["kl_basis"], bursts="raw/*.TOY", input=OPTICS, output="out/{name}.fits")
    assert [job.output.name for job in night_jobs(night._declaration)] == ["take9.fits", "take10.fits"]
    with pytest.raises(InputError, match="is neither FITS nor .* nor TOY"):
        read_burst("raw/notes.txt", **OPTICS)


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_a_pattern_is_matched_once_on_its_way_to_the_pixels(empty, monkeypatch):
    def counted(pattern, **options):
        patterns.append(pattern)
        return match(pattern, **options)

    for level in (1, 2):
        fits.writeto(f"frame{level}.fits", np.full((32, 32), level, np.float32))
    patterns = []
    match = glob.glob
    monkeypatch.setattr(glob, "glob", counted)
    monkeypatch.setenv("HOME", str(empty))
    burst = Pipeline(["kl_basis"], input={"files": iter(["~/frame*.fits"]), **OPTICS}).run()
    assert burst.data.mean(axis=(1, 2)).tolist() == [1, 2]
    assert patterns == [str(empty / "frame*.fits")]
