"""The mathematics of discriminating components."""
