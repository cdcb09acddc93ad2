"""From the bytes of a text file, in whatever encoding, to UTF-8 with plain line ends."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What Excel, SPSS and R write on Windows round the world, and on older Macs.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)]
_CODE_PAGES += ["gb18030", "mac_roman"]
# Western text has its accented letters in ones and twos, and never uses these bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81-\x83\x86-\x90\x98\x9b\x9d\x9f]")
_ESCAPED = re.compile("[\udc80-\udcff]")


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Recode a file, and give a note if its encoding had to be guessed."""
    notes = []
    encoding = encoding or _marked(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from None
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(
                f"line {line} is not valid {encoding}. Give another encoding."
            ) from None
    start = data[:65536]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise ValueError("this is not a CSV, Excel, ODS, SPSS or Stata file. Save it as one.")
    if encoding is None and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            text, encoding = _guess(data)
            data = text.encode()
            notes.append(f"The file is not UTF-8 and was read as {encoding}.")
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\x1a", b"").replace(b"\0", b"")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n", notes


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside every digit and separator.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) < len(others) / 20:
            return encoding
    return None


def _guess(data: bytes) -> tuple[str, str]:
    text = data.decode("utf-8", "surrogateescape")
    invalid = len(_ESCAPED.findall(text))
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if valid < invalid and _NOT_WESTERN.search(data):
        from charset_normalizer import from_bytes

        # Columns of digits would drown the evidence, so only the words are judged.
        words = re.split(rb"[,;\t\r\n\"]", data[:2_000_000])
        sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES):
            try:
                return data.decode(match.encoding), match.encoding
            except UnicodeDecodeError:
                continue

    # Valid UTF-8 is kept, so that a label stays one label in a file edited on two systems.
    def western(match: re.Match[str]) -> str:
        byte = ord(match[0]) - 0xDC00
        return bytes([byte]).decode("cp1252", "ignore") or chr(byte)

    return _ESCAPED.sub(western, text), "cp1252"
