import sys

import pytest

from sd_plugin import InputError, KLBasisStep, Pipeline, RestorationWarning
from sd_plugin.pipeline.registry import Registry as StepRegistry


def install(folder, package, **steps):
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[sd_plugin.steps]\n" + "".join(f"{name} = {path}\n" for name, path in steps.items())
    )


def test_a_broken_plugin_warns_and_spoils_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "broken_module.py").write_text("raise RuntimeError('no licence server')")
    install(tmp_path, "broken", broken="broken_module:Step", no_step="json:loads")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    with pytest.warns(RestorationWarning) as said:
        assert "kl_basis" in StepRegistry().load_all()
    of_broken, of_no_step = (str(each.message) for each in said)
    assert "'broken' from broken (broken_module:Step) cannot be loaded: RuntimeError: no licence server" in of_broken
    assert "'no_step' from broken (json:loads) is not a subclass" in of_no_step
    assert len(Pipeline(["kl_basis"]).steps) == 1


def test_two_steps_of_one_name_give_an_error_naming_both(tmp_path, monkeypatch):
    install(tmp_path, "rival", kl_basis="rival_module:Basis")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    with pytest.raises(InputError, match=r"sd_plugin.steps.kl_basis.* and by rival \(rival_module:Basis\)"):
        Pipeline(["kl_basis"])


@pytest.mark.parametrize(
    "text",
    [
        b"[console_scripts]\na = b:c\na = b:d\n",
        b"[console_scripts]\n[console_scripts]\n",
        b"[console_scripts]\nno equals sign\n  and more\n",
        b"a = before:any.section\n",
        b"[console_scripts]\na = caf\xe9:main\n",
        b"[sd_plugin.steps]\nodd = 100%\n",
        b"[sd_plugin.steps]\nodd = not a module\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_another_packages_faulty_entry_points_hide_no_step(tmp_path, monkeypatch, text):
    install(tmp_path, "neighbour", neighbours_basis="sd_plugin.steps.kl_basis:KLBasisStep")
    install(tmp_path, "sloppy")
    (tmp_path / "sloppy-1.0.dist-info/entry_points.txt").write_bytes(text)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    steps = StepRegistry().load_all()
    assert steps["kl_basis"] is steps["neighbours_basis"] is KLBasisStep


def test_a_packages_step_survives_a_duplicate_elsewhere_in_its_file(tmp_path, monkeypatch):
    install(tmp_path, "sloppy", sloppy_basis="sd_plugin.steps.kl_basis:KLBasisStep")
    with (tmp_path / "sloppy-1.0.dist-info/entry_points.txt").open("a") as file:
        file.write("[console_scripts]\na = b:c\na = b:d\n")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    assert StepRegistry().load("sloppy_basis") is KLBasisStep


def test_a_package_that_is_seen_twice_is_no_rival_of_itself(tmp_path, monkeypatch):
    install(tmp_path, "sd_plugin", kl_basis="sd_plugin.steps.kl_basis:KLBasisStep")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    assert StepRegistry().load("kl_basis") is KLBasisStep
