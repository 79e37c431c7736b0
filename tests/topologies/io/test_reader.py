"""Scenario files as people save them, errors with their lines, and limits."""

import codecs
import json
import unicodedata

import pytest
import yaml

from topologies import InputError, bundled, load
from topologies.limits import MAX_FILE_BYTES

CLEAN = """\
name: demo
defaults:
  receiver:
    max: 4Mbit
links:
  - between: [Zürich, r1]
    capacity: 2.5Mbit
    delay: 1ms
  - {between: [r1, São Paulo], capacity: 8Mbit, duplex: shared}
sessions:
  - name: stream
    source: Zürich
    receivers:
      - host: São Paulo
        weight: 2
protocol: {name: overlay-price, step: 0.03}
"""
CLEAN_JSON = json.dumps(yaml.safe_load(CLEAN), indent="\t", ensure_ascii=False)

SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "empty lines and stray spaces": lambda text: "\n" + text.replace("\n", "  \n\n"),
    "no-break spaces": lambda text: text.replace(": ", ":\xa0").replace("o P", "o\xa0P"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "decimal comma": lambda text: text.replace("2.5Mbit", "2,5 Mbit"),
    "letter case": lambda text: (
        text.replace("links", "Links")
        .replace("capacity", "CAPACITY")
        .replace("max", "Max")
        .replace("step", "Step")
        .replace("Mbit", "MBIT")
        .replace("1ms", "1MS")
        .replace("shared", "Shared")
    ),
}


def refusal(source):
    with pytest.raises(InputError) as caught:
        load(source)
    return caught.value


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize(
    ("name", "text"), [("s.yaml", CLEAN), ("s.json", CLEAN_JSON)], ids=["yaml", "json"]
)
def test_every_saved_form_gives_the_clean_result(write, form, name, text):
    scenario = load(write(name, SAVED[form](text)))
    assert scenario == load(write("clean.yaml", CLEAN))
    assert scenario.nodes == ["Zürich", "r1", "São Paulo"]
    assert (scenario.links[0].capacity_mbps, scenario.protocol.options) == (2.5, {"step": 0.03})


@pytest.mark.parametrize(
    ("name", "text"), [("s.yaml", CLEAN), ("s.json", CLEAN_JSON)], ids=["yaml", "json"]
)
def test_a_western_code_page_is_reported_and_another_refused(write, name, text):
    scenario = load(write(name, text.encode("cp1252")))
    assert scenario.nodes == ["Zürich", "r1", "São Paulo"]
    assert "read as Windows-1252" in scenario.notes[0]
    cyrillic = text.replace("Zürich", "Москва").replace("ã", "a").encode("cp1251")
    assert "save it as UTF-8" in refusal(write(name, cyrillic)).cause


def test_the_code_page_of_a_comment_does_not_matter(write):
    text = "# Пример\n" + CLEAN.replace("ü", "u").replace("ã", "a")
    assert load(write("s.yaml", text.encode("cp1251"))).notes == ()


def test_names_stay_as_written(write):
    names = ["no", "1", "010", "1.10", "on", "1e3", "12:30", "2024-01-01", "東京 🗼", "x" * 300]
    links = "".join(f"- {{between: [s, {name} ], capacity: 1}}\n" for name in names)
    text = f"links:\n{links}sessions: [{{name: 007, source: s, receivers: [no, 010]}}]"
    scenario = load(write("odd names.yaml", text))
    assert scenario.nodes == ["s", *names]
    assert (scenario.name, scenario.sessions[0].name) == ("odd names", "007")


def test_json_numbers_and_escapes_as_names(write):
    text = r"""{"links": [{"between": [1, "\ud83d\uddfc"], "capacity": 1e1}],
        "sessions": [{"name": "s", "source": "1", "receivers": ["🗼"]}]}"""
    assert load(write("s.json", text)).nodes == ["1", "🗼"]


def test_anchors_and_merges(write):
    text = """
    links:
      - &first {between: [a, b], capacity: 3, delay: 2ms}
      - {<<: *first, between: [b, c], Capacity: 4}
    sessions: [{name: s, source: a, receivers: [c]}]
    """
    second = load(write("s.yaml", text)).links[1]
    assert (second.between, second.capacity_mbps, second.delay_s) == (("b", "c"), 4, 0.002)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5Mbit", "0", "line 7, links[0].capacity: must be more than 0"),
        ("delay", "dealy", "line 8, links[0].dealy: unknown key 'dealy'; did you mean 'delay'?"),
        ("    capacity: 2.5Mbit\n", "", "line 6, links[0]: the key 'capacity' is missing"),
        ("host: São", "host: Sao", "line 14, sessions[0].receivers[0].host: unknown node"),
        ("4Mbit", "lots", "line 4, defaults.receiver.max: cannot read 'lots'"),
        ("max: 4Mbit", "via: [Zürich]", "line 4, defaults.receiver.via: the route passes"),
        ("8Mbit", "8,5Mbit", "line 9, links[1].5mbit: unknown key '5mbit'; inside { } a comma"),
        ("delay: 1ms", "capacity: 1", "line 8: the key 'capacity' is given twice"),
        (
            "delay: 1ms",
            "Capacity: 1",
            "line 8, links[0].capacity: the key 'capacity' is given twice",
        ),
        ("    delay", "\tdelay", "line 8: not valid YAML"),
        ("name: demo", "name: !!python/object/apply:os.getcwd []", "line 1: the tag"),
        ("name: demo", "name: &a [*a]", "line 1: the alias *a has no finished anchor"),
        ("sessions:", "---\nsessions:", "line 11: a second YAML document"),
    ],
)
def test_an_error_names_file_line_place_and_cause(write, old, new, message):
    path = write("bad.yaml", CLEAN.replace(old, new))
    assert str(refusal(path)).startswith(f"{path}: {message}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"2.5Mbit"', "-1", "line 14, links[0].capacity: must be more than 0"),
        ('"delay"', '"capacity"', "line 15: the key 'capacity' is given twice"),
        ('"1ms"', '"1ms",', "not valid JSON"),
    ],
)
def test_errors_in_json(write, old, new, message):
    assert message in str(refusal(write("bad.json", CLEAN_JSON.replace(old, new))))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("s.yaml", "", "the file is empty"),
        ("s.yaml", "# only a comment", "expected a scenario"),
        ("s.yaml", "- a\n- b", "but found a list of 2"),
        ("s.yaml", bytes(range(256)), "a binary file"),
        ("s.yaml", b"PK\x03\x04...", "a workbook"),
        ("s.yaml", CLEAN.encode("utf-16")[:-1], "marked as utf-16"),
        ("s.csv", "a,b,1", "a network, not a scenario"),
        ("s.yaml", "a: " + "[" * 100_000, "nest"),
        ("s.yaml", "a: " + "[" * 50 + "]" * 50, "nested more than 32"),
        ("s.json", "[" * 100_000, "nested more than 32"),
        ("s.json", "[" * 50 + "]" * 50, "nested more than 32"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_hold_no_scenario(write, name, content, cause):
    path = write(name, content)
    error = refusal(path)
    assert error.file == str(path)
    assert cause in error.cause


def test_aliases_cannot_multiply_without_end(write):
    levels = [f"k{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 12)]
    path = write("s.yaml", "\n".join(["k0: &a0 x", *levels]))
    assert "aliases stand for more than 1,000,000 values" in refusal(path).cause


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "s.yaml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert "limit of 32 MiB" in refusal(tmp_path / "s.yaml").cause


def test_missing_files_and_folders(write, tmp_path):
    write("mine.yaml", CLEAN)
    assert refusal(tmp_path / "mine.yml").cause == "no such file; did you mean 'mine.yaml'?"
    assert "a folder" in refusal(tmp_path).cause
    assert "did you mean 'five-flows'?" in refusal("five_flows").cause
    assert refusal("x" * 5000).file == "x" * 5000


def test_a_folder_does_not_hide_a_bundled_name(tmp_path, monkeypatch):
    (tmp_path / "five-flows").mkdir()
    monkeypatch.chdir(tmp_path)
    assert len(load("five-flows").links) == 7


def test_every_bundled_scenario_has_its_name_and_a_description():
    descriptions = bundled()
    assert {"five-flows", "two-groups", "thirty-nine-links"} <= descriptions.keys()
    for name, description in descriptions.items():
        assert load(name).name == name
        assert 10 < len(description) < 100
