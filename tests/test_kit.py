"""What the manual promises to those who add a step, an engine or a camera role."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from astropy.io import fits

import sd_plugin
from sd_plugin import InputError, Parameter, Pipeline, Step, kit


class Stacking(Step):
    """An engine that only adds up the frames."""

    needs = ("frames", "one grid")
    adds = ("image",)
    removes = ("frames",)

    def process(self, data):
        burst = kit.as_burst(data)
        results = []
        for camera in (burst.cameras.focus, *burst.cameras.unfitted):
            planes = np.array([camera.data[frames].mean(axis=0) for frames in camera.groups().values()])
            results.append(kit.CameraResult(planes, noise=np.ones(len(planes))))
        return kit.restored_image(burst, results)


class Offset(Step):
    offsets = kit.PerCamera(offset=Parameter(float, None, "What is subtracted from {cameras}.", maximum=9))

    def process(self, data):
        kit.remark("offsets were subtracted")
        self.seen = [each.offset for each in self.offsets(data)]
        return data


@dataclass
class Shutter:
    delays: np.ndarray

    def select(self, frames):
        return Shutter(self.delays[frames])


def test_an_engine_is_one_step(scan, tmp_path):
    scan.write(tmp_path)
    given = {"files": tmp_path / "focus.fits", "diameter": "1 m", "scan": tmp_path / "camera1"}
    Pipeline([Stacking(), "contrast_evaluate"], input=given, output=tmp_path / "out.fits").run()
    image = sd_plugin.RestoredImage.from_file(tmp_path / "out.fits")
    np.testing.assert_allclose(image.data, scan.focus.mean(axis=0), rtol=1e-5)
    assert image.meta["CONTRAST"] == pytest.approx(image.data.std() / image.data.mean(), rel=1e-4)
    cube = sd_plugin.RestoredScan.from_file(tmp_path / "out.camera1.fits")
    assert (cube.data.shape, cube.meta["PRSTEP1"]) == ((3, 2, 128, 128), "Stacking")


def test_a_parameter_has_a_value_for_each_camera(burst):
    options = burst.options() | {"defocused": [burst.defocused] * 2, "defocus": [1, 1]}
    read = sd_plugin.read_burst(**options)
    for given, due in [(2, [1, 2, 2]), ([2, 3], [1, 2, 3])]:
        step = Offset(offset=1, defocused_offset=given)
        assert "sd-plugin: offsets were subtracted" in step.run(read).meta["HISTORY"]
        assert step.seen == due
    with pytest.raises(InputError, match="defocused_offset.*10"):
        Offset(defocused_offset=[1, 10])
    with pytest.raises(InputError, match="3 entries for 2"):
        Offset(defocused_offset=[1, 2, 3]).run(read)
    with pytest.raises(InputError, match="scan_offset: is given, but there is no such"):
        Offset(scan_offset=1).run(read)


def test_a_plugin_s_own_part_follows_the_frames_to_the_image(burst):
    read = sd_plugin.read_burst(**burst.options()).replace(extras={"shutter": Shutter(np.arange(16)), "note": "x"})
    image = Stacking().run(read[2:5])
    assert (image.extras["shutter"].delays.tolist(), image.extras["note"]) == ([2, 3, 4], "x")


def test_a_step_must_make_what_it_declares(quick):
    class Idle(Step):
        makes = ("map",)

        def process(self, data):
            return data.replace()

    with pytest.raises(TypeError, match="makes 'map', but has not"):
        Idle().run(quick)


def test_a_camera_role_is_one_entry(folder, burst):
    fits.writeto("jaw.fits", burst.focus / 2 + 100, burst.header())
    fits.writeto("dark.fits", np.full(burst.focus.shape[1:], 100.0))
    program = """
from sd_plugin.data import roles
roles.ROLES.append(roles.Role("slit_jaw", "object", "the slit-jaw cameras", doc="A slit-jaw camera."))
from sd_plugin.cli.main import main
main()
"""
    line = "restore focus.fits --diameter 1m --tail none --workers 1 -o out.fits --slit-jaw jaw.fits"
    subprocess.run([sys.executable, "-c", program, *line.split(), "--slit-jaw-dark", "dark.fits"], check=True)
    np.testing.assert_allclose(2 * fits.getdata("out.jaw.fits"), fits.getdata("out.fits"), rtol=0.02)


def test_a_product_may_not_take_a_camera_s_name(scan, tmp_path):
    class Clash(Stacking):
        makes = ("camera1",)

    scan.write(tmp_path)
    given = {"files": tmp_path / "focus.fits", "diameter": "1 m", "scan": tmp_path / "camera1"}
    with pytest.raises(InputError, match="makes 'camera1', which is a camera's name too"):
        Pipeline([Clash()], input=given, output=tmp_path / "out.fits").run()
