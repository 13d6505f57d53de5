"""Read text in whichever encoding it was saved, and say so if that is a guess."""

import codecs
import re
from pathlib import Path

from .._runtime.messages import listing, warn

# UTF-32's marks come first, because one starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LATIN = ("cp1252", "mac_roman", "cp850", "cp1250")
# The bytes of the common letters of Korean, Chinese, Japanese and Cyrillic.
_SCRIPTS = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x9f][\x40-\xfc]",
    "cp1251": rb"[\xa8\xb8\xc0-\xff]",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_SAMPLE = 100_000


def read_text(path: Path) -> str:
    """Return a file's text."""
    content = path.read_bytes()
    encoding = next((e for m, e in _MARKS.items() if content.startswith(m)), "utf-8")
    if encoding == "utf-8" and 4 * content.count(0) > len(content):
        is_big = content[::2].count(0) > content[1::2].count(0)
        encoding = "utf-16-be" if is_big else "utf-16-le"
    if content.startswith(_WORKBOOKS) or encoding == "utf-8" and 0 in content:
        raise ValueError("It is a workbook, or has NUL bytes. Save it as CSV.")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError("It is cut off or damaged. Save it again.") from None
    text = content.decode(errors="surrogateescape")
    n_stray = sum(map(len, _NOT_UTF8.findall(text)))
    # One word from another source must not garble a file that is UTF-8.
    if len(re.findall("[\x80-\ud7ff]", text)) >= n_stray:
        page = _LATIN[0]
        text = _NOT_UTF8.sub(lambda stray: _recoded(stray[0], page), text)
    else:
        page = _code_page(b" ".join(re.findall(rb".*[\x80-\xff].*", content)[:1000]))
        text = content.decode(page, "replace")
    words = dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]+\w*", text[:_SAMPLE]))
    warn(
        f"'{path}' does not say how its letters are encoded. As {page}, it has "
        f"{listing(words, 3)}. If that is wrong, save it as CSV UTF-8."
    )
    return text


def _recoded(stray: str, page: str) -> str:
    return stray.encode(errors="surrogateescape").decode(page, "replace")


def _code_page(lines: bytes) -> str:
    # Tables have too few words for charset-normalizer: of 220 in these code pages, it
    # read 74 correctly (96 when given the list), and these rules 160.
    sample = lines[:_SAMPLE]
    # Latin words have an accent here and there; other scripts have whole runs.
    if re.search(rb"[\x80-\xff]{4}|([\x81-\x9f][\x40-\xfc]){3}", sample):
        for page, letter in _SCRIPTS.items():
            if re.sub(letter, b"", sample).isascii():
                return page
    return min(_LATIN, key=lambda page: _oddness(sample.decode(page, "replace")))


def _oddness(text: str) -> int:
    """Count the signs of a wrong code page: symbols, and capitals inside words."""
    return sum(
        not (letter.isalpha() or letter in "\xa0°€£–’")
        or letter in "ŠšŽžŸƒˆªº"
        or (letter.isupper() and before.islower())
        for before, letter in zip(" " + text, text, strict=False)
        if not letter.isascii()
    )
