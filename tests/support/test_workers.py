import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import difference, restore, restore_quickly

from sd_plugin import RestorationWarning
from sd_plugin.support import arrays
from sd_plugin.support.workers import Workers


def test_the_image_does_not_depend_on_the_workers_or_on_mapping(burst, clean, quick, monkeypatch):
    assert difference(restore(burst, workers=2), clean) == 0
    monkeypatch.setattr(arrays, "_MAPPED_FROM", 1)
    assert difference(restore_quickly(burst, workers=2), quick) == 0


def test_workers_see_the_parents_own_pages():
    cube = arrays.empty_cube((10, 1024, 1024))
    list(Workers(2).map(np.copyto, [(cube[3], 3), (cube[7], 7)], ""))
    assert (cube[3].min(), cube[7].max()) == (3, 7)


def test_a_script_needs_neither_a_main_guard_nor_fork(folder):
    Path("script.py").write_text(
        "import multiprocessing, os, sd_plugin\n"
        "multiprocessing.set_start_method('spawn')\n"
        "del os.fork\n"
        "print('started')\n"
        "print(sd_plugin.restore('focus.fits', diameter='1 m', r0='r0.csv', tail='mean', workers=2).shape)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert done.stdout == "started\n(112, 128)\n", done.stderr


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no CPU affinity")
def test_cpu_affinity_sets_the_default_workers():
    code = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    code += "; import sd_plugin; print(sd_plugin.Workers().count)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"


def test_restorations_in_threads_keep_their_own_results_and_warnings(burst, quick):
    with ThreadPoolExecutor(2) as pool, pytest.warns(RestorationWarning, match="too poor"):
        usual, poor = pool.map(lambda options: restore_quickly(burst, **options), [{}, {"r0": "6 cm"}])
    assert difference(usual, quick) == 0
    assert ["too poor" in str(each.meta.get("HISTORY")) for each in (usual, poor)] == [False, True]


def test_workers_that_are_used_again_follow_a_change_of_folder(tmp_path, monkeypatch):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "note.txt").write_text(name)
        monkeypatch.chdir(tmp_path / name)
        assert list(Workers(2).map(Path.read_text, [(Path("note.txt"),)] * 4, "reading")) == [name] * 4
