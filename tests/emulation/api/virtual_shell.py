"""The commands of `faircast run --shell`, on a run in virtual time. Mininet's own are left out."""

from contextlib import ExitStack

from emulation.api import steps
from emulation.api.live_shell import ShellCommands
from emulation.api.steering import steered

_OWN = {"link", "leave", "join", "crash", "rates", "prices", "links", "wait"}


class VirtualShell(ExitStack):
    def __init__(self, capsys):
        super().__init__()
        self._capsys = capsys

    def open(self, scenario, out=None, labels=()):
        plan = steps.plan_run(scenario, "sim", None, None)
        self.steering = self.enter_context(steered(plan, out, plot=False))
        labels = {node: node for node in plan.deployment.addresses} | dict(labels)
        self._commands = ShellCommands(self.steering, labels, {}, [])
        return self

    def type(self, line):
        """Returns what the line printed. `faircast run FILE --shell --out DIR` opens the shell."""
        command, *words = line.split()
        self._capsys.readouterr()
        if command == "faircast":
            self.open(words[1], words[-1])
        elif command == "exit":
            self.close()
        elif command in _OWN:
            self._commands.carry_out(command, words)
        return self._capsys.readouterr().out
