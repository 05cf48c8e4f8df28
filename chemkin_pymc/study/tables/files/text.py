"""Reading a file's bytes, and decoding them however they were saved."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from chemkin_pymc.errors import InputError

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950", "mac_roman")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if path.is_dir() else getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {reason}. Name a file that you can open.") from None
    if len(content) > limit:
        raise InputError(f"{path} is too large: the limit is {limit / 1e6:g} MB. Keep only what the study needs.")
    return content


def decode(content: bytes, encoding: str | None = None, expected: Collection[str] = ()) -> tuple[str, str | None]:
    """The text, with Unix line ends, and the code page if one had to be guessed. `expected` names help the guess."""
    encoding = next((name for mark, name in _MARKED if content.startswith(mark)), encoding) or _unmarked_utf16(content)
    guessed = None
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"data.encoding: '{encoding}' is not known. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"this is not valid {encoding} text. Save it again as UTF-8.") from None
        text = content.decode("utf-8", errors="surrogateescape")
        if 0 < 3 * len(_STRAY_BYTE.findall(head := text[:50_000])) <= len(re.findall(r"[^\x00-\x7f]", head)):
            guessed = "UTF-8 with a few cp1252 characters"
            text = _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)
        else:
            guessed = _guess_code_page(content, [name for name in expected if not name.isascii()])
            text = content.decode(guessed, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not a text file. Save it as plain text, in UTF-8.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text), guessed


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(content: bytes, expected: list[str]) -> str:
    head = content[:50_000]
    for code_page in _CODE_PAGES if expected else ():
        with suppress(UnicodeError):
            text = content.decode(code_page)[: len(head)].casefold()
            if any(name.casefold() in text for name in expected):
                return code_page
    # Western text has accents here and there. Statistics can tell other scripts apart, but not that from its kin.
    if re.search(rb"[\x80-\xff]{4}|\x81[\x8b\x8e]|\xa1[\xe3\xe6\xc9]", head):
        from charset_normalizer import from_bytes

        if match := from_bytes(head, cp_isolation=list(_CODE_PAGES)).best():
            return match.encoding
    return "cp1252"
