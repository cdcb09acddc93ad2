"""From the bytes of a text file, in whatever encoding, to UTF-8 with plain line ends."""

import codecs
import json
import re
from contextlib import suppress

NO_TABLE = "this is not a CSV, Excel, ODS, SPSS, Stata or Parquet file. Save it as one."
# What Excel, SPSS and R write on Windows round the world, and on older Macs.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)]
_CODE_PAGES += ["gb18030", "mac_roman"]
# Western text has its accented letters in ones and twos, and never uses these bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81-\x83\x86-\x90\x98\x9b\x9d\x9f]")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Recode a file, and give a note if its encoding had to be guessed."""
    notes = []
    # Without a byte-order mark, UTF-16 shows as a zero byte beside a line's end.
    marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    sign = json.detect_encoding(data if marked else data[(i := data.find(b"\n") // 2 * 2) : i + 2])
    encoding = encoding or (None if sign == "utf-8" else sign)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line} is not valid {encoding}. Try another.") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:65536])) > len(data[:65536]) / 100:
        raise ValueError(NO_TABLE)
    if not data.isascii() and len(utf8 := data.decode("utf-8", "ignore").encode()) < len(data):
        text, encoding = _guess(data, utf8)
        data, notes = text.encode(), [f"The file is not UTF-8 and was read as {encoding}."]
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\x1a", b"").replace(b"\0", b"")
    if b"\r" in data:
        data = re.sub(rb"\r(?!\n)", b"\n", data).replace(b"\r", b"")
    return data if data.endswith(b"\n") else data + b"\n", notes


def _guess(data: bytes, utf8: bytes) -> tuple[str, str]:
    """Decode a file that is not all UTF-8, given the part of it that is."""
    accented = len(utf8.decode()) - len(utf8.decode("ascii", "ignore"))
    if accented < len(data) - len(utf8) and _NOT_WESTERN.search(data):
        from charset_normalizer import from_bytes

        # Columns of digits would drown the evidence, so only the words are judged.
        words = re.split(rb"[,;\t\r\n\"]", data[:2_000_000])
        sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES):
            with suppress(UnicodeDecodeError):
                return data.decode(match.encoding), match.encoding
    # Valid UTF-8 is kept, so that a label stays one label in a file edited on two systems.
    return data.decode("utf-8", "surrogateescape").translate(_WESTERN), "cp1252"
