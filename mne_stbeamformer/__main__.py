"""Run the command line as ``python -m mne_stbeamformer``."""

from .cli import main

raise SystemExit(main())
