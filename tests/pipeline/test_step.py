import json

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData
from helpers import difference

import sd_plugin
from sd_plugin import InputError, Parameter, Pipeline, RestorationWarning, Step


def test_steps_work_one_at_a_time_and_leave_their_input_alone(burst, quick):
    data = sd_plugin.read_burst(**burst.options())
    steps = [
        ("kl_basis", {"modes": 36}),
        ("sd_tail", {"tail": "mean"}),
        ("mfbd_restore", {"patch": 96, "workers": 1}),
        ("contrast_evaluate", {}),
    ]
    for name, parameters in steps:
        before, header, state = data, data.meta.tostring(), dict(vars(data))
        before.data.flags.writeable = False
        data = sd_plugin.get_step(name)(**parameters).run(before)
        assert before.meta.tostring() == header
        assert all(value is state[key] for key, value in vars(before).items())
    assert difference(data, quick) == 0


def test_a_step_takes_plain_ccddata_whose_header_says_enough(burst):
    cube = CCDData(burst.focus, unit="adu", meta=burst.header())
    with pytest.raises(InputError, match="read_burst"):
        sd_plugin.KLBasisStep().process(cube)
    cube.meta["TELESCOP"] = "GREGOR"
    assert sd_plugin.KLBasisStep(modes=10).process(cube).basis.obscuration == 0.28


class Halve(Step):
    """Returns plain NDData, as a step that knows nothing of bursts would."""

    length = Parameter(u.Quantity, "2 cm", "Any length.", unit="mm", maximum=100)

    def process(self, data):
        return NDData(data.data / 2)


def test_what_travels_with_the_data_survives_a_plain_step(burst):
    read = sd_plugin.KLBasisStep()(sd_plugin.read_burst(**burst.options()))
    halved = Halve(length=0.05 * u.m)(read)
    assert (halved.basis, halved.defocused, halved.unit) == (read.basis, read.defocused, read.unit)
    assert json.loads(halved.meta["PRPARA2"]) == {"length": "50 mm"}
    assert "PRSTEP2" not in read.meta
    with pytest.raises(InputError, match="length: 1 m is outside"):
        Halve(length="1 m")


def test_a_changed_image_keeps_no_stale_contrast(clean):
    class Brighten(sd_plugin.Step):
        def process(self, data):
            return data.replace(data=data.data + 100)

    changed = Brighten()(clean)
    assert "CONTRAST" in clean.meta
    assert "CONTRAST" not in changed.meta
    assert changed.power is None


def test_any_step_can_warn_and_work_in_parallel(clean):
    class Rows(Step):
        workers = Parameter(int, None, "Processes.", recorded=False)

        def process(self, data):
            sd_plugin.warn("the rows are reversed")
            rows = sd_plugin.Workers(self.workers).map(np.flip, [(row,) for row in data.data], "reversing")
            return data.replace(data=np.array(list(rows)))

    with pytest.warns(RestorationWarning, match="the rows are reversed"):
        result = Pipeline([Rows()]).run(clean, workers=2)
    np.testing.assert_array_equal(result.data, clean.data[:, ::-1])
    assert "the rows are reversed" in str(result.meta["HISTORY"])
