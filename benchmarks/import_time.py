"""What importing the package adds to importing mne.Epochs."""

import subprocess
import sys

from .measure import show, start

SCRIPT = """
from time import perf_counter as now
began = now()
from mne import Epochs
middle = now()
{statement}
print(middle - began, now() - middle)
"""


def main():
    repeats = 2 if start(__doc__) else 7
    rows = []
    for statement in (
        "import mne_stbeamformer",
        "from mne_stbeamformer import compute_amplitudes",
    ):
        command = [sys.executable, "-c", SCRIPT.format(statement=statement)]
        runs = [subprocess.check_output(command).split() for _ in range(repeats)]
        mne, ours = (min(map(float, column)) for column in zip(*runs, strict=True))
        rows.append({"statement": statement, "seconds": ours, "share": ours / mne})
    show("import_time", rows)


if __name__ == "__main__":
    main()
