"""The units in which people read sensor values."""

_UNITS = {
    "mag": (1e15, "fT"),
    "grad": (1e13, "fT/cm"),
    "csd": (1e3, "mV/m²"),
    **dict.fromkeys(["eeg", "ecog", "seeg", "dbs", "eog"], (1e6, "µV")),
    **dict.fromkeys(["hbo", "hbr"], (1e6, "µM")),
}


def display_unit(kind: str) -> tuple[float, str]:
    """Return the factor from SI to the unit that MNE shows, and that unit."""
    return _UNITS.get(kind, (1.0, "a.u."))
