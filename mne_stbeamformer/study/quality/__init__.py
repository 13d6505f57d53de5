"""The precision and reliability of a table of amplitudes."""
