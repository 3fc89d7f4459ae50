import os
import subprocess
import sys

import numpy as np

from sd_plugin.optics.karhunen_loeve import kl_basis

#: It needs a basis, plans and compiled code, and saves transfer functions.
SCRIPT = """\
import sys
import numpy as np
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.optics.karhunen_loeve import kl_basis

transfer = Transfer(kl_basis(10), Band(32, 0.45), 1, 99)
transfer.aberrate(np.zeros((1, 10)))
np.save(sys.argv[1], transfer.otfs(np.full((2, 10), 0.3)))
"""


def start(output, folder):
    environment = os.environ | {"SD_PLUGIN_CACHE": str(folder), "NUMBA_CACHE_DIR": ""}
    return subprocess.Popen([sys.executable, "-c", SCRIPT, output], env=environment)


def test_a_damaged_or_unwritable_cache_and_runs_at_once_do_no_harm(empty):
    damaged = empty / "cache"
    assert start("first.npy", damaged).wait() == 0
    files = [path for path in damaged.rglob("*") if path.is_file()]
    assert {"basis", "wisdom", "kernels"} <= {path.name.partition("-")[0].partition(".")[0] for path in files}
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    caches = {"a.npy": damaged, "b.npy": damaged, "c.npy": empty / "first.npy" / "cannot-exist"}
    runs = [start(*each) for each in caches.items()]
    assert [run.wait() for run in runs] == [0, 0, 0]
    for name in caches:
        np.testing.assert_allclose(np.load(name), np.load("first.npy"), atol=1e-5)


def test_a_cached_basis_is_keyed_by_its_pupil(tmp_path, monkeypatch):
    monkeypatch.setenv("SD_PLUGIN_CACHE", str(tmp_path))
    first, other, again = (kl_basis.__wrapped__(12, obscuration) for obscuration in (0.0, 0.3, 0.0))
    assert first == again != other
    assert len(list(tmp_path.iterdir())) == 2
