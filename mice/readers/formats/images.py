"""PNG and TIFF images, with a pixel per site and a page or a file per snapshot."""

import math
import re
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.format import Format, LatticeRequest, Stored, check_size, show_shape
from mice.readers.layout.correlation import adjacent
from mice.readers.layout.sites import reduce_vectors
from mice.readers.paths import open_bytes, reading
from mice.readers.stacks import join

_EITHER_WAY = {"JP(EG)?_?2000": "jpeg2k", "JPEGXL": "jpegxl", "JPEGXR": "jpegxr", "WEBP": "webp"}
_EXACT = {"jpeg2k": {"reversible": True}, "jpegxl": {"lossless": True}, "webp": {"lossless": True}}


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


def _lossy_compression(page: Any) -> str | None:
    """The name of a TIFF's compression, if it altered the pixels. Some codecs work either way."""
    import imagecodecs

    name = getattr(page.compression, "name", "")
    if not (codec := next((v for k, v in _EITHER_WAY.items() if re.search(k, name)), "")):
        return "JPEG" if "JPEG" in name else None
    # Lossless data comes to about the same size again, whereas the noise of a lossy codec does not.
    encode, stored, size = getattr(imagecodecs, f"{codec}_encode"), 0, 0
    for (tile, *_), count in islice(zip(page.segments(), page.databytecounts, strict=False), 4):
        stored, size = stored + count, size + len(encode(np.squeeze(tile), **_EXACT.get(codec, {})))
    page.parent.filehandle.seek(page.dataoffsets[0])
    start = page.parent.filehandle.read(256)
    irreversible = codec == "jpeg2k" and re.search(rb"(?s)\xff\x52\0.{10}\0", start)
    lossy = size > 1.25 * stored or irreversible or (codec == "jpegxl" and _is_xyb(start))
    return f"lossy {name}" if lossy else None


def _sites(file: Any) -> int:
    return sum(series.size // series.keyframe.samplesperpixel for series in file.series)


def _survey(path: Path, *_: object) -> tuple[int, list[Path]]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        return _sites(file), []


def _planes_are_colours(values: np.ndarray, series: Any) -> bool:
    """Unless told otherwise, tifffile stores three or four grey pages as one page's planes."""
    if series.kind != "shaped":
        return True
    if values.dtype != np.uint8 or values.max() < 32:
        return False
    pixels = values.reshape(-1, values.shape[-1])[: 1 << 16]
    colours = len(np.unique(pixels, axis=0))
    levels = [len(np.unique(plane)) for plane in pixels.T]
    return colours <= max(levels) or colours <= min(256, math.prod(levels) / 2)


def _without_alpha(pixels: np.ndarray) -> np.ndarray:
    """Transparent places are empty, unless that is what draws the picture."""
    colours, clear = pixels[..., :-1], pixels[..., -1] == 0
    if clear.any() and not clear.all() and np.ptp(colours[~clear], axis=0).any():
        return np.where(clear[..., None], np.float32("nan"), colours)
    return colours


def _series(series: Any, path: Path, flat: bool, part: Stored) -> np.ndarray:
    """Shape (snapshots, [depth,] height, width, channels), by the axes that the file names."""
    page = series.keyframe
    if lossy := _lossy_compression(page):
        raise InputError(f"{path} is compressed as {lossy}, which alters sites. Use zlib.")
    try:
        values, axes = series.asarray(), series.axes
    except ValueError as error:
        if "COMPRESSION" not in str(error):
            raise
        raise InputError(f"{path} has a compression that is not read: {error}.") from error
    planes = np.moveaxis(values, axes.find("S"), -1)
    if axes.endswith("S") or ("S" in axes and _planes_are_colours(planes, series)):
        values, axes = planes, axes.replace("S", "")
    else:
        values = values[..., None]
    alpha = [*page.extrasamples][-1:] in ([1], [2])  # tifffile says so of any fourth value.
    if alpha and values.shape[-1] > 1 and values.dtype.kind == "u":
        values = _without_alpha(values)
    if "C" in axes:
        values, axes = np.moveaxis(values, axes.index("C"), -1), axes.replace("C", "")
        values = values.reshape(*values.shape[:-2], -1)
    if (tag := page.tags.get("GDAL_NODATA")) and (gaps := values == float(tag.value)).any():
        values = np.where(gaps, np.float32("nan"), values)
    outer = [axis for axis, side in zip(axes[:-2], values.shape, strict=False) if side > 1]
    values = values.reshape(*(s for s in values.shape[:-3] if s > 1), *values.shape[-3:])
    if outer == ["Z"]:  # ImageJ calls the pages of any stack z, until it is told their spacing.
        firm = series.kind != "imagej" or "spacing" in (series.parent.imagej_metadata or {})
        if deep := firm and not flat:
            part.choose("Read the pages as one volume")
        elif not flat and (along := adjacent(values[..., 0]))[0].resembles(along[1]):
            ways = f"shape={list(values.shape[1:3])} or shape={list(values.shape[:3])}"
            raise InputError(f"{path} may hold snapshots or the planes of one. Give {ways}.")
    elif "Z" in outer:
        values, deep = np.moveaxis(values, outer.index("Z"), -4), True
    else:
        deep = len(outer) > 1 and outer[-1] != "T"
    return values.reshape(-1, *values.shape[-4 if deep else -3 :])


def _tiff(path: Path, before: int, flat: bool, part: Stored) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(path) as file:
        check_size(before + _sites(file), path)
        stacks = [_series(series, path, flat, part) for series in file.series]
        # tifffile only logs a broken chain of pages, and returns those before the break.
        file.filehandle.seek(file.pages.next_page_offset or 0)
        if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
            raise InputError(f"{path} is cut short after page {len(file.pages)}.")
        declared = (file.imagej_metadata or {}).get("images", 0)
        if sum(stack.size for stack in stacks) < declared * math.prod(stacks[0].shape[-3:-1]):
            raise InputError(f"{path} is cut short: it should have {declared} pages.")
    if len({stack.shape[1:] for stack in stacks}) != 1:
        raise InputError(f"The pages of {path} differ in size.")
    return np.concatenate(stacks)


def _pillow(path: Path, before: int) -> np.ndarray:
    from PIL import Image, ImageSequence

    quietly = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    with quietly, open_bytes(path) as stream, Image.open(stream) as image:
        check_size(before + image.width * image.height * getattr(image, "n_frames", 1), path)
        # A palette's indices may mean other colours in the next frame or file.
        coloured = image.mode in ("P", "PA", "LA", "RGB", "RGBA")
        pages = (p.convert("RGBA") if coloured else p for p in ImageSequence.Iterator(image))
        pixels = np.stack([np.atleast_3d(np.asarray(page)) for page in pages])
        return _without_alpha(pixels) if coloured else pixels


def _from_colours(stored: Stored, as_channels: bool) -> None:
    """Make each pixel a grey, one of a few colours, or else a record of its channels."""
    pixels = stored.values
    empty = np.isnan(pixels).any(-1) if pixels.dtype.kind == "f" else np.False_
    filled = pixels[~empty] if empty.any() else pixels.reshape(-1, pixels.shape[-1])
    if (filled == filled[:, :1]).all():
        stored.values = pixels[..., 0]
        return
    if pixels.shape[-1] == 3 and not as_channels and (filled == filled.astype(np.uint8)).all():
        packed = np.nan_to_num(pixels).astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
        if len(colours := np.unique(packed[~empty])) <= 256:
            stored.note("colours", f"Read each of the {len(colours)} colours as one state.")
            states = np.searchsorted(colours, packed).astype(np.uint8)
            stored.values = np.where(empty, np.float32("nan"), states) if empty.any() else states
            return
    stored.values, stored.channels = pixels[..., np.ptp(filled, axis=0) > 0], -1
    stored.note("channels", f"Read each pixel as {stored.values.shape[-1]} channels.")
    reduce_vectors(stored)


def _magnification(values: np.ndarray) -> int:
    """The side, in pixels, of the squares of one colour that the images are made of."""
    sample = np.nan_to_num(values[:64], nan=-1)
    edges = [np.flatnonzero((v[:, 1:] != v[:, :-1]).any((0, 2))) + 1 for v in (sample, sample.mT)]
    if min(map(len, edges)) < 3:
        return 1
    return int(np.gcd.reduce([*edges[0], *edges[1], *values.shape[1:]]))


def _snapshots(tiff: bool, files: Sequence[Path], request: LatticeRequest) -> Stored:
    """The pages of all the files, as snapshots, or as the slices of snapshots of a 3D shape."""
    parts: dict[str, Stored] = {}
    shape, sites, depths = request.shape, 0, set()
    for file in files:
        part = parts[str(file)] = Stored(np.empty(0))
        with reading(file):
            pixels = _tiff(file, sites, bool(shape), part) if tiff else _pillow(file, sites)
        part.values, sites = pixels, sites + pixels[..., 0].size
        depths.add((pixels.shape[-1], pixels.dtype))
    if len(depths) > 1:
        raise InputError(f"The images beside {files[0]} differ in colour depth. Save them alike.")
    stored = join(parts, strict=False)
    _from_colours(stored, request.channels is not None)
    page = stored.values.shape[1:]
    zoom = _magnification(stored.values) if len(page) == 2 and page != (shape or ())[-2:] else 1
    if zoom > 1:
        stored.note("layout", f"Read each {zoom} x {zoom} square of pixels as one site.")
        stored.values = stored.values[:, ::zoom, ::zoom]
        page = stored.values.shape[1:]
    if shape is not None:
        shared = min(len(shape), len(page))
        if shared < 2 or shape[-shared:] != page[-shared:] or stored.values.size % math.prod(shape):
            raise InputError(f"shape={list(shape)} does not fit images of {show_shape(page)}.")
        stored.values = stored.values.reshape(-1, *shape)
    return stored


PNG = Format("PNG", rb"\x89PNG", ".png", snapshots=partial(_snapshots, False), streamed=True)
BITMAP = Format("bitmap", None, ".bmp .gif .pbm .pgm", snapshots=PNG.snapshots)
_TIFF = rb"II[*+]\0|MM\0[*+]"
TIFF = Format("TIFF", _TIFF, ".tif .tiff", snapshots=partial(_snapshots, True), survey=_survey)
