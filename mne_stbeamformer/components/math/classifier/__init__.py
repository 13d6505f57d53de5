"""The mathematics of the spatio-temporal classifier."""
