import os
import shutil
import subprocess

from astropy.io import fits
from helpers import COMMAND, difference

from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.support import cache

RESTORE = [
    *COMMAND,
    "restore",
    "focus.fits",
    "--diameter",
    "1m",
    "--r0",
    "r0.csv",
    "--tail",
    "mean",
    "--workers",
    "1",
    "-o",
]


def test_a_damaged_or_unwritable_cache_and_runs_at_once_do_no_harm(folder):
    subprocess.run([*RESTORE, "first.fits"], check=True)
    damaged = shutil.copytree(cache.folder(), folder / "damaged", ignore=shutil.ignore_patterns(".*"))
    files = [path for path in damaged.rglob("*") if path.is_file()]
    assert {"basis", "wisdom", "kernels"} <= {path.name.partition("-")[0].partition(".")[0] for path in files}
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    caches = {"a.fits": damaged, "b.fits": damaged, "c.fits": folder / "r0.csv" / "cannot-exist"}
    runs = [
        subprocess.Popen([*RESTORE, name], env=os.environ | {"SD_PLUGIN_CACHE": str(path)})
        for name, path in caches.items()
    ]
    assert [run.wait() for run in runs] == [0, 0, 0]
    for name in caches:
        assert difference(fits.getdata(name), fits.getdata("first.fits")) < 0.002


def test_a_cached_basis_is_keyed_by_its_pupil(tmp_path, monkeypatch):
    monkeypatch.setenv("SD_PLUGIN_CACHE", str(tmp_path))
    first, other, again = (kl_basis.__wrapped__(12, obscuration) for obscuration in (0.0, 0.3, 0.0))
    assert first == again != other
    assert len(list(tmp_path.iterdir())) == 2
