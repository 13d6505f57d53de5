"""The mathematics of templates, filters and amplitudes."""
