"""Samples a GeoTIFF or an ESRI ASCII grid.

Whole numbers are taken for classes and read from the pixel under each point. Other values are
interpolated bilinearly between the centres of those of the four nearest pixels that have data.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skellam import limits
from skellam.arrays import Floats, Indices
from skellam.errors import InputError
from skellam.habitat.domain import Raster
from skellam.habitat.formats.numbers import parse
from skellam.habitat.gis import library
from skellam.habitat.mesh import place
from skellam.habitat.projection import (
    DEGREES,
    chosen_crs,
    conversion,
    could_be_degrees,
    is_geographic,
    transform,
)
from skellam.habitat.raw import damaged, rows_by_value
from skellam.text import read_text

_TILE = 1024
_WAY_OUT = 'add fill = "nearest", or fill = a number to use there'


def sample_raster(source: Raster, points: Floats, crs: str | None, notes: list[str]) -> Floats:
    with _opened(source.path) as file:
        if source.band > file.count:
            raise InputError(f"there is no band {source.band}; the file has {file.count}")
        if file.transform.is_identity or file.transform.is_degenerate:
            raise InputError("the image does not say where it lies; save it as a GeoTIFF")
        band = _Band(file, source.band)
        if points.shape[1] == 1:
            if file.height > 1:
                raise InputError("a 1D habitat needs a raster of one row, or a CSV of points")
            points = np.column_stack([points, np.full(len(points), file.xy(0, 0)[1])])
        pixels = _pixels(file, points, crs, _system(file, source, crs), notes)
        whole = np.dtype(file.dtypes[source.band - 1]).kind in "iu" and band.scale == 1
        if whole and source.interpolation is None:
            notes.append('whole numbers are not interpolated, unless interpolation = "linear"')
        linear = source.interpolation == "linear" or not (source.interpolation or whole)
        values = band.linear(pixels) if linear else band.nearest(pixels)
        if (lacking := np.isnan(values)).any():
            if source.fill is None:
                raise _gap(file, points[lacking], pixels[lacking], band)
            notes.append(_filled(source.fill, lacking.mean(), band.covers(pixels).any()))
            if isinstance(source.fill, str):
                values[lacking] = band.nearest_with_data(pixels[lacking])
            else:
                values[lacking] = source.fill
    return values


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Only these two formats are opened: others of GDAL's can name files anywhere."""
    rasterio = library("rasterio")
    try:
        with path.open("rb") as file:
            is_tiff = file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            if is_tiff:
                yield stack.enter_context(rasterio.open(path.absolute(), driver="GTiff"))
            else:
                values, profile = _ascii_grid(path)
                memory = stack.enter_context(rasterio.MemoryFile())
                with memory.open(driver="GTiff", count=1, dtype=values.dtype, **profile) as copy:
                    copy.write(values, 1)
                yield stack.enter_context(memory.open())
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise damaged(str(error.__cause__ or error)[:200]) from None


def _ascii_grid(path: Path) -> tuple[NDArray[Any], dict[str, Any]]:
    """GDAL's own reader takes a word for 0, and stops at a byte-order mark."""
    text = read_text(path, limits.DATA_BYTES).replace(",", ".").replace("−", "-").lower()
    header = re.match(r"(\s*(?!nan|inf)[a-z_]+[ \t]+\S+)*", text)
    assert header is not None
    words = header[0].split()
    keys = dict(zip(words[::2], parse(" ".join(words[1::2]).encode()).tolist(), strict=True))
    if not keys.keys() >= {"ncols", "nrows"}:
        raise InputError("this is neither a GeoTIFF nor an ESRI ASCII grid; convert it to one")
    try:
        dx, dy = (keys.get(step) or keys["cellsize"] for step in ("dx", "dy"))
        west, south = (
            keys[f"{axis}llcorner"] if f"{axis}llcorner" in keys else keys[f"{axis}llcenter"] - half
            for axis, half in (("x", dx / 2), ("y", dy / 2))
        )
    except KeyError:
        raise damaged("its header needs cellsize, xllcorner and yllcorner") from None
    body, height, width = text[header.end() :], keys["nrows"], keys["ncols"]
    values = parse(body.encode())
    if len(values) != height * width or min(height, width) < 1 or height % 1 or width % 1:
        raise damaged(f"it holds {len(values):,} values for {height:g} rows of {width:g}")
    no_data = keys.get("nodata_value", -9999)
    if not re.search("[.en]", body) and max(np.abs(values).max(), abs(no_data)) < 2**31:
        values = values.astype(np.int32)
    elif abs(no_data) > 1e30:
        # The least single-precision number is often printed with other digits in the header.
        values[np.abs(values / no_data - 1) < 1e-5] = no_data
    beside = [p for p in map(path.with_suffix, (".prj", ".PRJ")) if p.is_file()]
    return values.reshape(int(height), int(width)), {
        "height": int(height),
        "width": int(width),
        "nodata": no_data,
        "transform": library("rasterio").Affine(dx, 0, west, 0, -dy, south + height * dy),
        "crs": read_text(beside[0], limits.CASE_BYTES).strip() if beside else None,
    }


def _system(file: Any, source: Raster, crs: str | None) -> str | None:
    own = file.crs.to_wkt() if file.crs else None
    if (
        own is None
        and source.crs is None
        and crs
        and could_be_degrees(np.reshape(file.bounds, (2, 2)))
    ):
        # Near the origin of a habitat in kilometres, degrees would pass for kilometres.
        raise InputError(
            f'it names no coordinate system; add crs = "{DEGREES}" if it is in longitude and '
            'latitude, or crs = "plain" if it is in the habitat\'s coordinates'
        )
    return chosen_crs(source.crs, own)


def _pixels(
    file: Any, points: Floats, crs: str | None, own: str | None, notes: list[str]
) -> Floats:
    """Each point as (column, row), counted from the raster's corner."""
    if (target := conversion(crs, own, notes)) and crs:
        points = transform(points, crs, target)
    x, y = points.T
    with np.errstate(invalid="ignore"):
        if is_geographic(own):
            middle = (file.bounds.left + file.bounds.right) / 2
            x = x - 360 * np.round((x - middle) / 360)
        a, b, west, d, e, north = file.transform[:6]
        x, y = x - west, y - north
        pixels = np.column_stack([e * x - b * y, a * y - d * x]) / (a * e - b * d)
    return np.where(np.abs(pixels) < 1e15, pixels, 1e15)


def _filled(fill: float | str, share: float, overlaps: bool) -> str:
    value = "the nearest value" if isinstance(fill, str) else f"{fill:g}"
    if not overlaps:
        return f"it covers no node of the habitat, so all take {value}; check its crs"
    return f"about {max(share, 0.01):.0%} of the nodes have no data, and take {value}"


def _gap(file: Any, points: Floats, pixels: Floats, band: "_Band") -> InputError:
    if (outside := ~band.covers(pixels)).any():
        left, bottom, right, top = file.bounds
        return InputError(
            f"the raster does not cover the habitat, for example at {place(points[outside][0])}; "
            f"it spans {left:.8g} to {right:.8g} by {bottom:.8g} to {top:.8g}. Check its crs, "
            f"or {_WAY_OUT}"
        )
    return InputError(f"the raster has no data at {place(points[0])} in the habitat; {_WAY_OUT}")


class _Band:
    """Reads tile by tile, so that a continent's raster costs only the part under the habitat."""

    # A habitat that ends where the raster does is covered, whatever the rounding.
    _SLACK = 1e-6

    def __init__(self, file: Any, number: int) -> None:
        self.file, self.number = file, number
        self.size = np.array([file.width, file.height])
        self.scale, self.offset = file.scales[number - 1], file.offsets[number - 1]

    def covers(self, pixels: Floats) -> NDArray[np.bool_]:
        return np.asarray(((pixels >= -self._SLACK) & (pixels <= self.size + self._SLACK)).all(1))

    def nearest(self, pixels: Floats) -> Floats:
        values = np.full(len(pixels), np.nan)
        # A point on the border of a pixel without data takes the pixel on the other side.
        for nudge in self._SLACK * np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
            lacking = np.isnan(values) & self.covers(pixels)
            values[lacking] = self._at(np.floor(pixels[lacking] + nudge).astype(np.int64))
        return values

    def linear(self, pixels: Floats) -> Floats:
        values = self.nearest(pixels)
        known = ~np.isnan(values)
        corner, fraction = np.divmod(pixels[known] - 0.5, 1)
        steps = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])[:, None]
        around = self._at((corner.astype(np.int64) + steps).reshape(-1, 2)).reshape(4, -1)
        weights = np.where(steps, fraction, 1 - fraction).prod(axis=2) * ~np.isnan(around)
        # Differences keep a constant map exactly constant.
        changes = np.nan_to_num(around - values[known])
        values[known] += (weights * changes).sum(axis=0) / weights.sum(axis=0)
        return values

    def nearest_with_data(self, pixels: Floats) -> Floats:
        """Tiles are searched in a fixed order, each only for the points that it could serve."""
        from scipy.spatial import cKDTree

        values, best = np.full(len(pixels), np.nan), np.full(len(pixels), np.inf)
        tiles = np.array(list(np.ndindex(*-(-self.size // _TILE))))
        homes, home = np.unique(
            np.clip(pixels, 0, self.size - 1) // _TILE, axis=0, return_inverse=True
        )
        for index, rows in rows_by_value(home.ravel()).items():
            for tile in tiles[np.argsort(((tiles - homes[index]) ** 2).sum(1), kind="stable")]:
                gaps = pixels[rows] - np.clip(pixels[rows], tile * _TILE, (tile + 1) * _TILE)
                if not len(hopeful := rows[np.hypot(*gaps.T) < best[rows]]):
                    continue
                data = self._tile(*tile).T
                has = np.pad(~np.isnan(data), 1)
                inner = has[:-2, 1:-1] & has[2:, 1:-1] & has[1:-1, :-2] & has[1:-1, 2:]
                if len(rim := np.argwhere(has[1:-1, 1:-1] & ~inner)):
                    apart, near = cKDTree(rim + tile * _TILE + 0.5).query(pixels[hopeful])
                    better = apart < best[hopeful]
                    best[hopeful[better]] = apart[better]
                    values[hopeful[better]] = data[*rim[near[better]].T]
        if np.isnan(values).any():
            raise InputError("the raster has no data at all")
        if (far := best.max()) > max(self.size.max(), 10):
            raise InputError(
                f"the raster does not cover the habitat, which lies {far:,.0f} pixels from its "
                "nearest data; check its crs"
            )
        return values

    def _at(self, pixels: Indices) -> Floats:
        pixels = np.clip(pixels, 0, self.size - 1)
        tiles, within = np.divmod(pixels, _TILE)
        values = np.empty(len(pixels))
        for rows in rows_by_value(tiles[:, 1] * self.size[0] + tiles[:, 0]).values():
            values[rows] = self._tile(*tiles[rows[0]])[within[rows, 1], within[rows, 0]]
        return values

    def _tile(self, column: int, row: int) -> Floats:
        """NaN where there is no data."""
        window = [
            (int(at * _TILE), int(min((at + 1) * _TILE, size)))
            for at, size in zip((row, column), self.size[::-1], strict=True)
        ]
        data = self.file.read(self.number, window=window, masked=True)
        values = data.astype(np.float64).filled(np.nan)
        # The extremes of single precision mean no data, also where the file does not say so.
        return np.where(np.abs(values) < 3.4e38, values * self.scale + self.offset, np.nan)
