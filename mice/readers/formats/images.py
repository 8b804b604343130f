"""PNG and TIFF images, with a pixel per site and a page or a file per snapshot."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.readers.labels import labels_in_names
from mice.readers.layout.spellings import show_shape
from mice.readers.paths import open_bytes, reading
from mice.readers.stored import Stored, check_size


def _tiff(path: Path, before: int) -> np.ndarray:
    """Shape (pages, height, width, channels)."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        check_size(before + sum(math.prod(series.shape) for series in file.series), path)
        stacks = []
        for series in file.series:
            values, axes = series.asarray(), series.axes
            # tifffile stores a stack of three or four grey pages as the planes of one colour page.
            if not axes.endswith("S"):
                values = values[..., None]
            if "C" in axes:
                raise InputError(f"{path} has several channels. Save the one that holds the sites.")
            volumes = sum(side > 1 for side in values.shape[:-3]) > 1
            stacks.append(values if volumes else values.reshape(-1, *values.shape[-3:]))
        # tifffile only logs a broken chain of pages, and returns those before the break.
        file.filehandle.seek(file.pages.next_page_offset or 0)
        end = file.filehandle.read(file.tiff.offsetsize)
        if end != bytes(file.tiff.offsetsize):
            raise InputError(f"{path} is cut short after page {len(file.pages)}.")
        declared = (file.imagej_metadata or {}).get("images", 0)
        if sum(math.prod(stack.shape[:-3]) for stack in stacks) < declared:
            raise InputError(f"{path} is cut short: it should have {declared} pages.")
    if len({stack.shape[1:] for stack in stacks}) != 1:
        raise InputError(f"The pages of {path} differ in size.")
    return np.concatenate(stacks)


def _pillow(path: Path, before: int) -> np.ndarray:
    from PIL import Image, ImageSequence

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        with open_bytes(path) as stream, Image.open(stream) as image:
            check_size(before + image.width * image.height * getattr(image, "n_frames", 1), path)
            # A palette's indices may mean other colours in the next frame or file.
            coloured = image.mode in ("P", "PA", "LA", "RGB", "RGBA")
            pages = (p.convert("RGB") if coloured else p for p in ImageSequence.Iterator(image))
            return np.stack([np.atleast_3d(np.asarray(page)) for page in pages])


def _pages(path: Path, kind: str, before: int) -> tuple[np.ndarray, bool]:
    """Shape (pages, height, width), and whether the entries are colours, as 0xRRGGBB."""
    pixels = _tiff(path, before) if kind == "tiff" else _pillow(path, before)
    if pixels.shape[-1] < 3:
        return pixels[..., 0], False
    if pixels.dtype != np.uint8 or pixels.shape[-1] > 4:
        raise InputError(f"{path} has several values per pixel. Save it in greyscale.")
    return pixels[..., :3].astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], dtype=np.int32), True


def _from_colours(values: np.ndarray, notes: list[str]) -> np.ndarray:
    colours = np.unique(values)
    if (colours == (colours & 0xFF) * 0x010101).all():
        return (values & 0xFF).astype(np.uint8)
    if len(colours) > 256:
        raise InputError(
            f"The images have {len(colours)} colours, as a smoothed plot would. Save a pixel per "
            "site, in greyscale or in at most 256 colours."
        )
    notes.append(f"Read each of the {len(colours)} colours as one state.")
    return np.searchsorted(colours, values).astype(np.uint8)


def _magnification(values: np.ndarray) -> int:
    """The side, in pixels, of the squares of one colour that the images are made of."""
    sample = values[:64]
    edges = [np.flatnonzero((v[:, 1:] != v[:, :-1]).any((0, 2))) + 1 for v in (sample, sample.mT)]
    if min(map(len, edges)) < 3:
        return 1
    return int(np.gcd.reduce([*edges[0], *edges[1], *values.shape[1:]]))


def read_images(files: Sequence[Path], kind: str, shape: tuple[int, ...] | None) -> Stored:
    """The pages of all the files, as snapshots, or as the slices of snapshots of a 3D shape."""
    stacks: list[np.ndarray] = []
    sites, coloured = 0, set()
    for file in files:
        with reading(file):
            pages, in_colour = _pages(file, kind, sites)
        if stacks and pages.shape[1:] != stacks[0].shape[1:]:
            raise InputError(
                f"{file} is {show_shape(pages.shape[1:])}, but {files[0]} is "
                f"{show_shape(stacks[0].shape[1:])}. Narrow path=... to images of one size."
            )
        stacks.append(pages)
        sites += pages.size
        coloured.add(in_colour)
    if len(coloured) > 1 or len({stack.dtype for stack in stacks}) > 1:
        raise InputError(f"The images beside {files[0]} differ in colour depth. Save them alike.")
    counts = [len(stack) for stack in stacks]
    extras = {name: np.repeat(v, counts) for name, v in labels_in_names(files).items()}
    stored = Stored(np.concatenate(stacks), extras)
    if coloured == {True}:
        stored.values = _from_colours(stored.values, stored.notes)
    page = stored.values.shape[1:]
    if (
        len(page) == 2
        and page != (shape or ())[-2:]
        and (zoom := _magnification(stored.values)) > 1
    ):
        stored.notes.append(f"Read each {zoom} x {zoom} square of pixels as one site.")
        stored.values = stored.values[:, ::zoom, ::zoom]
        page = stored.values.shape[1:]
    if shape is not None:
        if shape[-len(page) :] != page or stored.values.size % math.prod(shape):
            raise InputError(
                f"shape={list(shape)} does not fit {sum(counts)} images of {show_shape(page)}."
            )
        stored.values = stored.values.reshape(-1, *shape)
    return stored
