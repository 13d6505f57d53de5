"""Models of the noise in whole trials."""
