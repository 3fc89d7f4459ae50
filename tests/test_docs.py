"""The manual's examples run, its links hold, and its reference is the code's."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import sd_plugin
from sd_plugin.cli.main import cli

PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_line(line):
    """A plain command of ours runs in this process, which spares its start-up."""
    if line.startswith("sd-plugin ") and not re.search("[$*|&]", line):
        assert not cli.main(shlex.split(line, comments=True)[1:], standalone_mode=False)
    else:
        done = subprocess.run(["bash", "-e", "-c", line], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "yaml":  # its first line names the file
            Path(code.partition("\n")[0].removeprefix("# ")).write_text(code)
        elif language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", "").splitlines():
                run_line(line)


def test_the_generated_files_are_up_to_date():
    for path, text in runpy.run_path(ROOT / "docs" / "make_reference.py")["generated"]():
        assert path.read_text(encoding="utf-8") == text, "run python docs/make_reference.py"


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_citation_and_the_changes_are_of_this_version():
    assert f"\nversion: {sd_plugin.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {sd_plugin.__version__}\n" in (ROOT / "docs" / "changelog.md").read_text(encoding="utf-8")
