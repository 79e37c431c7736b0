import json
from typing import NamedTuple

import pytest

from emulation.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def document(self):
        assert self.status in (0, 3), self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def faircast(capfd, tmp_path, monkeypatch):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Result(ended.value.code, *capfd.readouterr())

    return call
