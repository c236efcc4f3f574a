"""Works out how a text file is encoded from its first bytes."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1254"),
    *("cp1257", "cp1255", "cp1256", "cp874", "cp850", "cp437", "cp866", "koi8_r", "mac_roman"),
)


def detect_encoding(head: bytes, wanted: Sequence[str] = ()) -> str:
    """A legacy code page is chosen so that the `wanted` names appear, or else by how the text reads."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high, low = head[start:4000:2], head[1 - start : 4000 : 2]
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 20:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text := head.decode("utf-8", "replace"))) > 2 * text.count(
        "\ufffd"
    ):
        return "utf-8"  # with a few damaged bytes
    foreign = b"\n".join([line for line in head.splitlines() if not line.isascii()][:50])
    names = [_fold(name) for name in wanted if not name.isascii()]
    texts = {page: _fold(foreign.decode(page, "replace")) for page in _CODE_PAGES}
    found = {page: sum(name in text for name in names) for page, text in texts.items()}
    if any(found.values()):
        return max(found, key=found.__getitem__)
    if not re.search(rb"[\x80-\xff]{3}", foreign):  # lone accents and degree signs
        return max(("cp1252", "cp850", "mac_roman"), key=lambda page: texts[page].count("°c"))
    from charset_normalizer import from_bytes

    best = from_bytes(foreign, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _fold(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()
