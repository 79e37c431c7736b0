"""The `faircast` command. It imports next to nothing until it is ready for signals."""

from collections.abc import Sequence

from emulation.cli.signals import signals_interrupt
from emulation.cli.streams import guarded_streams
from emulation.cli.terminal import explained


def main(arguments: Sequence[str] | None = None) -> None:
    with signals_interrupt(to_the_end=arguments is None), guarded_streams(), explained():
        from emulation.cli.app import app

        app(arguments, prog_name="faircast")
