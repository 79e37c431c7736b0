"""The rows of the accuracy tables in congestion-count.md and tree-rem.md, in docs/protocols/."""

import math
import tempfile

import emulation


def only_phase(scenario, **arguments):
    """Run a scenario of one phase, and return that phase of its summary."""
    with tempfile.TemporaryDirectory() as folder:
        run = emulation.run(scenario, out=f"{folder}/run", plot=False, **arguments)
        if not run.valid:
            print(f"The next row is NOT VALID: {run.summary['faults']}")
        (phase,) = run.summary["phases"]
    return phase


def spread(values, form):
    """The least and the greatest value, or one of them if they read the same. None is "never"."""
    numbers = [math.inf if value is None else value for value in values]
    ends = (form.format(end) if end < math.inf else "never" for end in (min(numbers), max(numbers)))
    return " to ".join(dict.fromkeys(ends))


def print_row(labels, phases):
    """Print the worst receiver's error, settling time, delay and loss, over one phase per seed."""

    def worst(key):
        return [max(receiver[key] for receiver in phase["receivers"]) for phase in phases]

    cells = [
        spread([phase["worst_error"] for phase in phases], "{:.1%}"),
        spread([phase["settle_s"] for phase in phases], "{:.1f} s"),
        spread(worst("delay_p95_ms"), "{:.0f} ms"),
        spread(worst("loss"), "{:.1%}"),
    ]
    print("|", " | ".join([*labels, *cells]), "|", flush=True)
