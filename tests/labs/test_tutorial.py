"""The tutorial and the notebook run from their own text, and give what they say."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.docs import ROOT
from tests.labs.student import BLOCK, run_commands, sections

TUTORIAL = ROOT / "docs" / "tutorial.md"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(step):
    """Write the step's files and run its commands. Gives their results."""
    results = []
    for name, language, text in BLOCK.findall(step):
        if language == "sh":
            results += run_commands(text)
        elif language == "yaml":
            with Path(name).open("a", encoding="utf-8") as file:
                file.write(text)
    return results


def quoted_optima(text):
    """The column `optimal` of a run's table, as a page quotes it."""
    return [float(x) for x in re.findall(r"(?m)^\w+ +\w+ +[\d.]+ +([\d.]+) +[\d.]+ +\S+%$", text)]


def reached(run, phase=0):
    """A phase's optima, once it is checked that the measured rates are near them."""
    receivers = run.summary["phases"][phase]["receivers"]
    optima = [receiver["optimal_mbps"] for receiver in receivers]
    assert [receiver["measured_mbps"] for receiver in receivers] == pytest.approx(optima, rel=0.05)
    return [round(optimum, 3) for optimum in optima]


def test_the_tutorial(capsys):
    steps = sections(TUTORIAL, r"^## (\d+)\. ")
    assert list(steps) == [1, 2, 3, 4, 5, 6]

    (demo,) = follow(steps[1])
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert reached(demo) == quoted_optima(steps[1]) == quoted_optima(readme)

    page = Path("demo/report.html").read_text(encoding="utf-8")
    headings = re.findall(r"Under \*\*(.+?)\*\*", steps[2])
    assert headings
    assert [heading for heading in headings if heading not in page] == []

    _, first = follow(steps[3])
    (quoted,) = (text for _, language, text in BLOCK.findall(steps[3]) if language == "text")
    assert " ".join(quoted.split()) in " ".join(capsys.readouterr().out.split())
    assert reached(first) == [2, 2, 1]

    (broken,) = follow(steps[4])
    assert reached(broken, 0) == reached(broken, 2) == [2, 2, 1]
    assert reached(broken, 1) == quoted_optima(steps[4])
    assert broken.unserved["host"].tolist() == ["library"]

    max_min, _ = follow(steps[5])
    assert {rate for phase in range(3) for rate in reached(max_min, phase)} == {1.5}

    follow(steps[6])
    assert Path("both/comparison.html").is_file()
    assert Path("both/figures/compared-rates.pdf").read_bytes().startswith(b"%PDF")


def test_the_notebook():
    notebook = json.loads((ROOT / "examples" / "scenario-to-figure.ipynb").read_bytes())
    names = {}
    plt.switch_backend("agg")
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    plt.close(names["figure"])
    lines = [line for panel in names["figure"].axes for line in panel.lines]
    drawn = {line.get_label(): line.get_ydata()[-1] for line in lines}
    assert drawn == pytest.approx({"hall": 1, "library": 1, "archive": 0.5}, rel=0.1)
    assert Path("rates.pdf").read_bytes().startswith(b"%PDF")
