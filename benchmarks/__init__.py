"""Speed and accuracy against peers. Run one with ``python -m benchmarks.NAME``."""

import os
from pathlib import Path

os.environ.setdefault(
    "MNE_STBEAMFORMER_DATA",
    str(Path(__file__).resolve().parents[2] / "shared" / "data"),
)
