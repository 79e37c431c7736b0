"""The `faircast` command.

`app` lists the subcommands. Each parses its flags, calls one public function and shows the result.
Their docstrings are the text of `--help`. Three modules make every way of ending a clean one:
`signals` for Ctrl-C and `kill`, `streams` for closed or full output, and `terminal` for errors.
`sudo` and `sudo_user` serve machines that give namespaces only to root.

`--help` must be quick, so nothing here imports NumPy, pandas or Scapy at the top of a module.
Commands call `emulation.run` and the like, which are imported on first use.
"""

from collections.abc import Sequence

from emulation.cli.signals import signals_as_interrupts
from emulation.cli.streams import guarded_streams
from emulation.cli.sudo_user import become_user_if_under_sudo
from emulation.cli.terminal import errors_as_messages


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command with `arguments`, by default the program's own. It ends by `SystemExit`."""
    with (
        signals_as_interrupts(is_whole_program=arguments is None),
        guarded_streams(),
        errors_as_messages(),
    ):
        if arguments is None:
            become_user_if_under_sudo()
        # Typer and pydantic are slow to import, and Ctrl-C meanwhile must end cleanly too.
        from emulation.cli.app import app

        app(arguments, prog_name="faircast", obj={"is_whole_program": arguments is None})
