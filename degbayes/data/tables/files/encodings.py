"""From a file's bytes to its text."""

import codecs
import io
import re
from pathlib import Path

from degbayes.errors import DegbayesError

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_LATIN = {
    "cp1252": "äöüßé àâçéèêëîïôùûüœ áéíóúñü áàâãçéêíóôõú àèéìòù åäöé æøåé",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľňóôšťúýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "çğıöşüİ",
}
"""The accented letters of each language that an encoding serves."""
_ALPHABETS = {"cp1251": "[а-яёіїєґ]{2,}", "cp1253": "[ά-ώ]{2,}"}
_EVERYDAY = {
    "cp949": ("euc_kr", b"\xb0", b"\xc9"),
    "gb18030": ("gb2312", b"\xb0", b"\xd8"),
    "cp932": ("shift_jis", b"\x81", b"\x99"),
    "cp950": ("big5", b"\xa4", b"\xc7"),
}
"""Each national standard keeps its everyday characters in one range of first bytes."""
_SIGNS = re.compile(
    r"(?<![^\0-\x7f])(?:[°µ±€§×Ø№–—‘’“”«»\xa0℃μ（）]|(?<=m)[²³]|(?<=[Nn\d])[ºª]|£(?![a-z]))(?![^\0-\x7f])"
)
_TRADE_WORDS = re.compile("čas|čerp|měř|时间|時間|编号|磨损|泵|厚度|机|насос|время|износ")
"""They settle a tie."""


def decoded(content: bytes, encoding: str | None, path: Path, notes: list[str]) -> str:
    guess = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not guess and 0 in content[:2] and content[:200].count(0) > len(content[:200]) / 4:
        guess = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(guess or "utf-8")
    except (UnicodeError, LookupError, TypeError):
        if encoding:
            raise DegbayesError(
                f'{path}: it cannot be read with encoding = "{encoding}". Try another, or remove it.'
            ) from None
        guess = "cp1252" if b"\0" in content else _legacy(content)
        text = content.decode(guess, errors="replace")
        notes.append(
            f"The file is not UTF-8, so it was read as {guess}, which is a guess. "
            "If names look wrong, set encoding under [data]."
        )
    if "\0" in text:
        raise DegbayesError(f"{path}: this is neither a text table nor a workbook. Save it as CSV or as .xlsx.")
    return text.removeprefix("\ufeff")


def _legacy(content: bytes) -> str:
    """A header and a few names are too little for a detector, so it is asked only if no usual encoding spells words."""
    # No encoding here uses one of these marks within a character.
    lines = dict.fromkeys(line for line in io.BytesIO(content) if not line.isascii())
    cells = dict.fromkeys(cell for line in lines for cell in re.split(rb"[,;\t\r\n]", line) if not cell.isascii())
    whole, sample = b"\n".join(cells), b"\n".join(list(cells)[:: len(cells) // 2000 + 1])
    scores = {}
    for encoding in (*_LATIN, *_ALPHABETS, *_EVERYDAY):
        try:
            whole.decode(encoding)
        except UnicodeError:
            continue
        text = sample.decode(encoding)[:50_000]
        scores[encoding] = _spelling(text, encoding) + 0.1 * bool(_TRADE_WORDS.search(text.lower()))
    best = max(scores, key=scores.__getitem__, default="cp1252")
    if scores.get(best, 0) >= 0.6:
        return best
    from charset_normalizer import from_bytes

    detected = from_bytes(whole).best() if re.search(rb"[\x80-\xff]{4}", whole) else None
    return detected.encoding if detected else best


def _spelling(text: str, encoding: str) -> float:
    """The share of the characters beyond ASCII that could belong to words of one language."""
    text = _SIGNS.sub(" ", text)
    if not (foreign := re.findall(r"[^\0-\x7f]", text)):
        return 1.0
    if encoding in _EVERYDAY:
        standard, low, high = _EVERYDAY[encoding]
        codes = [character.encode(standard, "ignore") for character in foreign]
        narrow = sum(len(code) == 1 for code in codes)  # Half-width kana, which other text often looks like.
        return (sum(len(code) == 2 and low <= code < high for code in codes) + 0.6 * narrow) / len(foreign)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word.islower() or word.istitle() or word.isupper()]
    if encoding in _ALPHABETS:
        spelt = [word for word in words if re.fullmatch(_ALPHABETS[encoding], word.lower())]
        # Chinese and Korean often look like capitals.
        return sum(len(word) * (0.95 if word.isupper() else 1) for word in spelt) / len(foreign)
    letters = "".join(word for word in words if re.search("[A-Za-z]|^à$", word))
    languages = [set(accents + accents.upper()) for accents in _LATIN[encoding].split()]
    return max(sum(letter in accents for letter in letters if not letter.isascii()) for accents in languages) / len(
        foreign
    )
