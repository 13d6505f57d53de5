"""What a channel's name says of its site, and of what it records."""

import re

_SITE = re.compile(
    r"(fp|afp?|aff|f|f[fc]?c|f[ft]?t|c|c[cp]?p|i?t|t[tp]?p|p|p[po]?o|oi?|i|n|cb)"
    r"(z|(?:[1-9]|10)h?)|([am])([12])"
)
# The 10-10 system renamed four sites of the 10-20 system.
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
# Depth electrodes can be called T3 as well, but nothing like these.
_OF_SCALP = {"fz", "cz", "pz", "oz", "fcz", "cpz", "poz", "fpz", "fp1", "fp2"}
_OTHER_TYPES = {
    # As in VEOG, HEOG_left, EOG 061, (uncorr) HEOG, VEO, HEOL, LO1, IO2 or LOC.
    "eog": r"(?<![a-z])(?:[hvlrudbi]{0,2}|bi[hv]|horiz|vert)eog"
    r"|^(?:[hv]eo[lrud+-]?\d?|[lis]o[12]|[lr]oc|[lr]?[-_ ]?eye.*)$",
    "ecg": r"(?<![a-z])[hvlrudbi]{0,2}e[ck]g",
    "emg": r"(?<![a-z])[hvlrudbi]{0,2}emg",
    "misc": r"photo|diode|^(?:trig(?:ger)?|status|aux|erg|gsr|eda|resp|plet|temp|audio)"
    r"(?![a-z])",
}
_NOT_EEG = re.compile("|".join(f"(?P<{k}>{v})" for k, v in _OTHER_TYPES.items()))


def plain_name(name: str) -> str:
    """Strip what amplifiers add to a site's name, as in "EEG Cz-Ref" and "Cz.."."""
    name = name.casefold().removeprefix("eeg").removesuffix("-ref")
    return name.strip(" ._-")


def other_type(name: str) -> str | None:
    """Return the type of a channel whose name says that it is no EEG."""
    return match.lastgroup if (match := _NOT_EEG.search(plain_name(name))) else None


def site_of(name: str) -> str | None:
    """Return a 10-05 site in its present spelling and lower case; else None."""
    name = plain_name(name)
    return _RENAMED.get(name, name) if _SITE.fullmatch(name) else None


def mirrored_site(site: str) -> str:
    """Return the site across the midline: odd numbers lie left, and even ones right."""
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), site)


def other_spelling(name: str, cap: set[str]) -> str | None:
    """Return T7 for T3, and T3 for T7, if the ``cap``'s lower-case names are sites."""
    both_ways = _RENAMED | {new: old for old, new in _RENAMED.items()}
    return both_ways.get(name.casefold()) if cap & _OF_SCALP else None
