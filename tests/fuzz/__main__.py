"""A longer search: `python -m tests.fuzz FIRST_SEED SEEDS`. It stops at the first failure."""

import sys
import tempfile
from pathlib import Path
from random import Random

from tests.fuzz.files import TARGETS, try_run_folder
from tests.fuzz.packets import CASES, Fuzzer, NonFiniteFuzzer

_FILES_PER_SEED = 20
"""Of each kind. A file takes far less time to try than a run with damaged packets."""

first, count = map(int, sys.argv[1:])
with tempfile.TemporaryDirectory() as folder:
    for seed in range(first, first + count):
        print("seed", seed, flush=True)
        for name, delivery, tuning in CASES:
            for fuzzer in Fuzzer(seed), NonFiniteFuzzer(seed):
                fuzzer.run(name, delivery, {"protocol.tuning": tuning})
        random = Random(seed)
        for attempt in [*TARGETS.values()] * _FILES_PER_SEED:
            attempt(random, Path(folder))
        try_run_folder(random, Path(folder), draws=True)
