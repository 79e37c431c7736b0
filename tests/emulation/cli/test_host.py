import pytest

from emulation.cli import main
from emulation.cli.host import _read_key

SOURCE = ["--address", "127.0.0.1", "--server", "127.0.0.1"]


@pytest.mark.parametrize(
    ("key", "flags", "message"),
    [
        ("short\n", ["--layer", "5000"], "key: a key needs at least 16 bytes"),
        (None, ["--layer", "5000"], "key: No such file"),
        ("k" * 16, [], "--layer: the source needs at least one"),
        ("k" * 16, ["--layer", "5000", "--layer", "5000"], "--layer: a port is given twice"),
        ("k" * 16, ["--address", "0.0.0.0"], "--address: 0.0.0.0 is not the address of one host"),
        ("k" * 16, ["--server", "h0"], "--server: Expected 4 octets"),
        ("k" * 16, ["--max", "fast"], "--max: cannot read 'fast'"),
        ("k" * 16, ["--min", "200"], "--min: must be from 0 to --max"),
        ("k" * 16, ["--duration", "5"], "--duration: the time 5 needs its unit"),
    ],
)
def test_bad_input_is_refused_before_any_socket_opens(tmp_path, capfd, key, flags, message):
    if key:
        (tmp_path / "key").write_text(key)
    with pytest.raises(SystemExit) as stop:
        main(["host", *SOURCE, "--key-file", str(tmp_path / "key"), *flags])
    assert stop.value.code == 2
    assert message in " ".join(capfd.readouterr().err.split())


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_key_is_the_same_however_an_editor_saved_it(tmp_path, encoding):
    (tmp_path / "key").write_text(" 0123456789abcdef\r\n", encoding)
    assert _read_key(tmp_path / "key") == b"0123456789abcdef"
