"""Finds a text file's encoding from its first bytes."""

import codecs

from socml.errors import SocmlError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp932", "cp949", "cp850", "mac-roman")


def encodings(name: str, head: bytes, chosen: str | None = None) -> tuple[int, tuple[str, ...]]:
    """The length of the byte-order mark, and the encodings that are possible, the likeliest first."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return len(mark), (encoding,)
    start = head[:400]
    for zeros, letters, encoding in ((start[1::2], start[::2], "le"), (start[::2], start[1::2], "be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return 0, (f"utf-16-{encoding}",)
    if chosen:
        try:
            if b"a,1\n".decode(chosen) == "a,1\n":
                return 0, (codecs.lookup(chosen).name.removesuffix("-sig"),)
        except (LookupError, ValueError):
            pass
        raise SocmlError(
            f"{name}: cannot be read as {chosen!r}. Set data.encoding in params.yaml to a code page "
            "such as cp1252, or to null."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return 0, CODE_PAGES
    return 0, ("utf-8",)
