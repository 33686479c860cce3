"""Which encoding a text file is in."""

import codecs
import re
import unicodedata

import numpy as np

from deplife._base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The letters beyond ASCII of each language that a Windows code page serves.
_ALPHABETS = {
    "cp1252": ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúüºª", "àáâãçéêíóôõúºª", "àèéìòù", "åæøäöé"),
    "cp1254": ("çğıİöşüâîû",),
    "cp1250": ("áéíóöőúüű", "áčďéěíňóřšťúůýž", "ąćęłńóśźż", "áäčďéíĺľňóôŕšťúýž", "čćđšž", "ăâîşţ"),
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp1257", "gbk", "big5", "cp932", "cp949"]
_SYMBOLS = "\xa0€£¥§©®°±·×–—‘’“”„…‰«»½²³µ™•"
_WORD = re.compile(rb"[A-Za-z]{0,20}+(?:[\x80-\xff][A-Za-z]{0,20}+)+")
# Polish and Hungarian read as Western: a sign inside a word, and an õ where Portuguese has none.
_MISREAD = re.compile(r"[^\W\d][£¥³¹]|[£¥³¹][^\W\d]|õ(?!e)", re.IGNORECASE)
_ASCII_LETTERS = re.compile(r"[A-Za-z]")
_GIVE_ENCODING = "give --encoding"


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    sample = head[:2000]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 3 and min(even, odd) < len(sample) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode("utf-8"))
    except UnicodeDecodeError:
        return False


def lines_beyond_ascii(data: bytes) -> list[bytes]:
    beyond = np.frombuffer(data, np.int8) < 0
    start = data.rfind(b"\n", 0, int(beyond.argmax())) + 1
    end = data.find(b"\n", len(data) - int(beyond[::-1].argmax()))
    return [line for line in data[start : end if end >= 0 else None].splitlines() if not line.isascii()]


def code_page(data: bytes, name: str, remedy: str = _GIVE_ENCODING) -> str:
    """The Windows code page in which the words of `data` are spelt most like a language's.

    General detectors weigh running prose, and tell these three pages apart poorly on a few names among
    columns of figures. One is asked only to name an encoding that is none of them.
    """
    words = list({match[0] for _, match in zip(range(5000), _WORD.finditer(data), strict=False)})
    scores = {page: _fit(words, page) for page in _ALPHABETS if _decodes(data, page)}
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and 2 * scores[best][0] >= len(words):
        return best
    from charset_normalizer import from_bytes

    likely = from_bytes(data[:100_000], cp_isolation=_OTHER_SCRIPTS).best()
    hint = f" (perhaps {likely.encoding})" if likely else ""
    raise InputError(f"{name} is not in UTF-8 or a Latin Windows code page{hint}; {remedy}")


def disputed_letters(page: str) -> str:
    """The characters of `page` whose bytes stand for something else in another of the code pages."""
    high = bytes(range(0x80, 0x100))
    readings = zip(*(high.decode(other, "replace") for other in (page, *_ALPHABETS)), strict=True)
    return "".join(own for own, *others in readings if own != "\ufffd" and set(others) - {own, "\ufffd"})


def decode(data: bytes, name: str, encoding: str | None = None, *, remedy: str = _GIVE_ENCODING) -> str:
    """The whole of a small file as text, with \\n for its line ends."""
    encoding = marked_encoding(data) or encoding
    encoding = encoding or ("utf-8" if is_utf8(data) else code_page(data, name, remedy))
    try:
        text = data.decode(encoding)
    except UnicodeError:
        raise InputError(f"{name} is not valid {encoding} text; save it again as UTF-8") from None
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _decodes(data: bytes, page: str) -> bool:
    try:
        data.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _fit(words: list[bytes], page: str) -> tuple[int, int]:
    """How many words fit any of the page's languages, and how many fit its likeliest one."""
    alphabets = [set(letters + letters.upper() + _SYMBOLS) for letters in _ALPHABETS[page]]
    fits = []
    for word in words:
        text = word.decode(page)
        rest = _ASCII_LETTERS.sub("", text)
        letters = sum(unicodedata.category(c).startswith("L") for c in rest)
        # A long word with no plain letter is in another script.
        odd = (letters > 3 and rest == text) or _MISREAD.search(text)
        fits.append([not odd and alphabet.issuperset(rest) for alphabet in alphabets])
    return sum(map(any, fits)), max(map(sum, zip(*fits, strict=True)), default=0)
