"""The workflow's configuration is checked before any job, and read as people write it."""

import pytest
from helpers import ROOT

from umlmc.study.experiment.config import ConfigError, from_command_line, load

CONFIG, SCHEMA = ROOT / "config/config.yaml", ROOT / "config/schema.yaml"


def test_the_scales_are_the_protocols():
    default, full = (load(CONFIG, SCHEMA, {"scale": scale}) for scale in ("default", "full"))
    assert default.replications["cir"] == {10**3: 10**5, 10**4: 10**5, 10**5: 10**4, 10**6: 10**3}
    assert full.replications["cir"] == {10**k: 10**5 for k in range(3, 7)}
    assert full.settings["heston"].parameters == {"negative_root": "pay-zero"}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"sede": 1}, "sede"),
        ({"scale": "huge"}, "scale"),
        ({"seed": -1}, "seed"),
        ({"version": 2}, "version"),
        ({"tail_exponent": 2}, "tail_exponent"),
        ({"models": {"cir": {"tail_exponent": 0.9}}}, "models.cir.tail_exponent"),
        ({"models": {"bachelier": {}}}, "models.bachelier"),
        ({"models": {"own\n": {"problem": "gbm"}}}, "models: .* does not match"),
        ({"scales": {"full\n": {}}}, "scales: .* is not one of"),
        ({"models": {"gbm": {"parameters": {"sigma": -1}}}}, "models.gbm: sigma"),
        ({"models": {"own": {"problem": "missing.py:x"}}}, "missing.py"),
        ({"scales": {"default": {"replications": {1000: -5}}}}, "replications.1000"),
        ({"scales": {"default": {"shard_draws": 1}}}, "shards"),
    ],
)
def test_a_mistake_names_its_key(changes, key):
    with pytest.raises(ConfigError, match=key):
        load(CONFIG, SCHEMA, changes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings_line_ends_and_letter_case_do_not_matter(tmp_path, encoding):
    text = CONFIG.read_text().replace("scale: default", "Scale: Default").replace("2018", "2.018e3")
    (tmp_path / "config.yaml").write_text(text, encoding, newline="\r\n")
    assert load(tmp_path / "config.yaml", SCHEMA, {}) == load(CONFIG, SCHEMA, {})


def test_a_repeated_key_is_refused(tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG.read_text() + "seed: 7\n")
    with pytest.raises(ConfigError, match="seed is given twice"):
        load(tmp_path / "config.yaml", SCHEMA, {})


def test_version_1_still_opens():
    experiment = load(ROOT / "tests/stored/config-1.yaml", SCHEMA, {})
    assert (experiment.seed, experiment.settings["gbm"].head) == (2018, 1)


def test_a_key_repeated_in_a_second_file_is_refused(tmp_path):
    (tmp_path / "mine.yaml").write_text("scales: { smoke: { replications: { 1e3: 5, 1000: 7 } } }")
    with pytest.raises(ConfigError, match="1000 is given twice"):
        load(CONFIG, SCHEMA, {}, [tmp_path / "mine.yaml"])


def test_another_encoding_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "mine.yaml").write_text("models: { gbm: { label: Itô } }", "cp1252")
    with pytest.raises(ConfigError, match=r"mine\.yaml is not UTF-8 .* Save it as UTF-8"):
        load(CONFIG, SCHEMA, {}, [tmp_path / "mine.yaml"])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"007"', "007"),
        ("'1e6'", "1e6"),
        ('"true"', "true"),
        ("1e6", 10**6),
        ("-.5", -0.5),
        ("010", 10),
        ("[1e-1, '2']", [0.1, "2"]),
        ("{ Oslo: '1' }", {"Oslo": "1"}),
    ],
)
def test_a_parameter_is_text_if_it_is_quoted(tmp_path, written, meant):
    (tmp_path / "own.py").write_text("import umlmc\ndef own(code): return umlmc.models.gbm()")
    entry = f"{{ problem: '{tmp_path}/own.py:own', parameters: {{ code: {written} }} }}"
    (tmp_path / "mine.yaml").write_text(f"seed: '12'\nmodels: {{ own: {entry} }}")
    settings = load(CONFIG, SCHEMA, {}, [tmp_path / "mine.yaml"]).settings["own"]
    assert repr(settings.parameters["code"]) == repr(meant) and settings.seed == 12


def test_the_command_line_has_numbers_although_snakemake_gives_text():
    given = {"models": {"cir": "false", "own": {"parameters": {"a": ["1e-1", "007", "x: y"]}}}}
    meant = {"models": {"cir": False, "own": {"parameters": {"a": [0.1, "007", "x: y"]}}}}
    assert from_command_line(given) == meant
