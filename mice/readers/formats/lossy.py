"""Whether a TIFF's compression has altered its pixels. Several codecs can work either way."""

import re
from itertools import islice
from typing import Any

import numpy as np

_EITHER_WAY: dict[str, tuple[str, dict[str, bool]]] = {
    "JP(EG)?_?2000": ("jpeg2k", {"reversible": True}),
    "JPEGXL": ("jpegxl", {"lossless": True}),
    "JPEGXR": ("jpegxr", {}),
    "WEBP": ("webp", {"lossless": True}),
}


def _is_xyb(stream: bytes) -> bool:
    """Whether a JPEG XL header names the colour space of its lossy mode, or cannot be followed."""
    header = np.frombuffer(stream.partition(b"\xff\x0a")[2], np.uint8)
    bits = iter(np.unpackbits(header, bitorder="little"))

    def read(*widths: int) -> int:
        """Of four widths, the first two bits choose one."""
        width = widths[read(2)] if len(widths) > 1 else widths[0]
        return sum(int(bit) << place for place, bit in enumerate(islice(bits, width)))

    side = (5,) if read(1) else (9, 13, 18, 30)
    read(*side)
    if not read(3):  # The width is no usual multiple of the height.
        read(*side)
    if read(1) or read(1):  # Defaults throughout, or fields that an image in a TIFF does not need.
        return True
    floating = read(1)
    read(0, 0, 0, 6)  # The depth of a sample.
    read(4 * floating + 1)
    extra = read(2)
    return extra > 1 or (extra == 1 and not read(1)) or bool(read(1))


def lossy_compression(page: Any) -> str | None:
    """The name of the compression, if it is lossy."""
    import imagecodecs

    name = getattr(page.compression, "name", "")
    codec, options = next((v for k, v in _EITHER_WAY.items() if re.search(k, name)), ("", {}))
    if not codec:
        return "JPEG" if "JPEG" in name else None
    # Lossless data comes to about the same size again, whereas the noise of a lossy codec does not.
    encode, stored, size = getattr(imagecodecs, f"{codec}_encode"), 0, 0
    for (tile, *_), count in islice(zip(page.segments(), page.databytecounts, strict=False), 4):
        stored, size = stored + count, size + len(encode(np.squeeze(tile), **options))
    page.parent.filehandle.seek(page.dataoffsets[0])
    start = page.parent.filehandle.read(256)
    irreversible = codec == "jpeg2k" and re.search(rb"(?s)\xff\x52\0.{10}\0", start)
    lossy = size > 1.25 * stored or irreversible or (codec == "jpegxl" and _is_xyb(start))
    return f"lossy {name}" if lossy else None
