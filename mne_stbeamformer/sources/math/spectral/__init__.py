"""The dynamic beamformer for sources and noise of any spectrum."""
