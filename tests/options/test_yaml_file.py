import json
import tracemalloc

import pytest
from helpers import PIPELINE, load_pipeline
from ruamel.yaml import YAML

from sd_plugin import InputError
from sd_plugin.options.yaml_file import load_yaml


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: " + "[" * 50_000, "nest"),
        ("a: &a [*a]", "nested deeper"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(9)),
            "values",
        ),
        ("#" * 2**21, "larger than"),
    ],
    ids=["deep", "circular", "aliases", "large"],
)
def test_a_file_past_the_limits_is_refused_without_building_it(folder, text, cause):
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        load_pipeline(text)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize(
    "text",
    [
        PIPELINE.encode("utf-16"),
        PIPELINE.replace("\n", "\r\n").encode("utf-8-sig"),
        PIPELINE.replace("96", "096"),
        PIPELINE.replace("96", "'96'").replace("  r0:", "  obscuration: '0.1'\n  r0:"),
        f"# Måling\n{PIPELINE}".encode("cp1252"),
        PIPELINE.replace("1 m", "“100\xa0cm”"),
        'version: "1"\n' + PIPELINE.replace("SDTailStep", "SDTailStep\n    tail: AUTO"),
        json.dumps(YAML(typ="safe").load(PIPELINE)),
    ],
    ids=["UTF-16", "Windows", "leading zero", "quoted numbers", "code page", "word processor", "case", "JSON"],
)
def test_pipeline_files_as_editors_save_them(folder, text):
    pipeline = load_pipeline(text)
    pipeline.validate()
    assert pipeline.steps[2].patch == 96


def test_a_path_in_an_unknown_code_page_is_not_guessed(folder):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load_pipeline(PIPELINE.replace("restored", "результат").encode("cp1251"))


def test_only_decimal_numbers_are_numbers(tmp_path):
    (tmp_path / "p.yaml").write_text("[064, 1e-3, no, 2024_06_01, 0x10, 2024-06-01, 2024-06-01T08:30:00, true]")
    assert load_yaml(tmp_path / "p.yaml") == [
        64,
        0.001,
        "no",
        "2024_06_01",
        "0x10",
        "2024-06-01",
        "2024-06-01T08:30:00",
        True,
    ]
