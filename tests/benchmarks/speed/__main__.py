import argparse
import importlib
import os
import platform
import sys

from emulation.errors import RunError
from tests.benchmarks import speed

ROWS = ("start", "router", "line", "solve", "sim")


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.speed", description=speed.__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    names = parser.parse_args().rows or ROWS
    if unknown := set(names) - set(ROWS):
        parser.error(f"no row is named {min(unknown)!r}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    reached = True
    for name in names:
        try:
            row = importlib.import_module(f"{speed.__name__}.{name}").measure()
        except (ImportError, RunError) as error:
            print(f"\n{name} was not measured: {error}", flush=True)
            reached = False
        else:
            print(f"\n{row}", flush=True)
            reached &= row.is_reached
    return 0 if reached else 1


if __name__ == "__main__":
    sys.exit(main())
