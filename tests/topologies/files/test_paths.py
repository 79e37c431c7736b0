import errno
import os

import pytest

from topologies.files.paths import atomic_write


def test_a_file_is_replaced_only_by_a_whole_one(tmp_path):
    def fill_the_disk():
        with atomic_write(path) as partial:
            partial.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "figure.png").write_text("old")
    with pytest.raises(OSError, match="No space left") as raised:
        fill_the_disk()
    assert raised.value.filename == str(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    with atomic_write(path) as partial:
        assert partial.suffix == ".png"
        partial.write_text("new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "new")


def test_links_and_pipes_are_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to("target")
    with atomic_write(link) as partial:
        partial.write_text("new")
    assert (tmp_path / "target").read_text() == "new"
    os.mkfifo(pipe := tmp_path / "pipe")
    with atomic_write(pipe) as partial:
        assert partial == pipe
