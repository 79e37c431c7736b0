"""Does a lab as its page says, and compares what comes out with the instructor's answers."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path
from unittest.mock import patch

import pytest

import emulation
from emulation.cli import main
from tests import machine
from tests.docs import ROOT

LABS = ROOT / "docs" / "labs"
_FUNCTIONS = {"rounds": "count_rounds"}
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^for .*?^done$|^\S.*?(?<!\\)$", re.DOTALL | re.MULTILINE)
_FIGURE = re.compile(r"\*\*(\d[\d,]*(?:\.(\d+))?)(?: ± ([\d.,]+))?\*\*")


def sections(path, heading):
    parts = re.split(heading, path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(map(int, parts[1::2]), parts[2::2], strict=True))


class Student:
    """Works in the current folder. `finish` fails if a step or an answer's figure was left out.

    `prompt` is given a command that opens a shell, and then each line that is typed there.
    """

    def __init__(self, page, prompt=None):
        self._prompt = prompt
        self._steps = sections(LABS / page, r"^## (\d+)\. ")
        self._answers = sections(LABS / "answers" / page, r"^## Q(\d+)$")
        asked = re.findall(r"\*\*Q(\d+)\.\*\*", "".join(self._steps.values()))
        assert list(map(int, asked)) == list(self._answers)

    def step(self, number):
        """Save the step's files and run its commands. Each gives its result, or what it printed."""
        results = []
        for name, language, text in BLOCK.findall(self._steps.pop(number)):
            if language == "console" or "--shell" in text:
                results += map(self._prompt, text.replace("mininet> ", "").splitlines())
            elif language == "sh":
                results += run_commands(text)
            else:
                Path(name).write_text(text, encoding="utf-8")
        return results

    def code(self, question):
        return BLOCK.search(self._answers[question])[3]

    def check(self, question, *values):
        """The answer's bold figures, in order: each to its last digit, or within its own ±."""
        stated = [
            pytest.approx(
                float(figure.replace(",", "")),
                abs=float(margin.replace(",", "")) if margin else 0.51 * 10 ** -len(decimals),
            )
            for figure, decimals, margin in _FIGURE.findall(self._answers.pop(question))
        ]
        assert list(values) == stated, f"Q{question}"

    def finish(self):
        assert not self._steps
        assert not _FIGURE.findall("".join(self._answers.values()))


def run_commands(text):
    return [_execute(command) for command in _COMMAND.findall(text)]


def _execute(command):
    program, *arguments = shlex.split(command.replace("\\\n", ""))
    if program != "faircast":
        return subprocess.check_output(["sh", "-ec", command], text=True)
    for _ in machine.attempts():
        status, result = _faircast(arguments)
        if status != 3:
            break
        shutil.rmtree(result.folder)  # As the lab says of a run that is not valid.
    assert status == 0, command
    return result


def _faircast(arguments):
    """In this process, which saves its start-up and shows what the public function returned."""
    name = _FUNCTIONS.get(arguments[0], arguments[0])
    function, results = getattr(emulation, name), [None]

    def watched(*given, **named):
        results.append(function(*given, **named))
        return results[-1]

    with patch.object(emulation, name, watched), pytest.raises(SystemExit) as ended:
        main(arguments)
    return ended.value.code, results[-1]
