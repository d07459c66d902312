"""The part of the panel that is kept, and the pixels that are merged: RTK's flags for it, without RTK."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, cropped
from rtk_dynamic.core.pyramid import binned_geometry

from .rtk.projections import setting

WINDOW_OPTIONS = ("lowercrop", "uppercrop", "binning")


@dataclass(frozen=True)
class Window:
    """The rows and columns of a stored frame that are kept, and the (rows, columns) that make one bin."""

    rows: slice
    columns: slice
    bins: tuple[int, int]

    @classmethod
    def chosen(cls, options: Mapping[str, Any], shape: tuple[int, ...], border: int = 0) -> "Window":
        """For frames of (rows, columns). Crops count from their edges, and at least `border` pixels go."""
        lower, upper, bins = (setting(name, options.get(name, int(name == "binning"))) for name in WINDOW_OPTIONS)
        if lower[2] or upper[2] or bins[2] > 1:
            raise InputError("frames cannot be cropped or binned away; give two numbers, for columns and rows")
        columns, rows = (slice(max(lower[k], border), shape[1 - k] - max(upper[k], border)) for k in (0, 1))
        window = cls(rows, columns, (bins[1], bins[0]))
        if min(window.shape) < 1:
            raise InputError(f"cropping and binning leave nothing of its frames of {shape[1]} x {shape[0]} pixels")
        return window

    @property
    def shape(self) -> tuple[int, int]:
        """The (rows, columns) of bins."""
        down, across = self.bins
        return (self.rows.stop - self.rows.start) // down, (self.columns.stop - self.columns.start) // across

    def around(self, live: Array) -> "Window":
        """Without the outer lines that hold none of the `live` pixels [row, column] of a cropped frame."""

        def span(lines: slice, any_live: Any) -> slice:
            return slice(lines.start + int(any_live.argmax()), lines.stop - int(any_live[::-1].argmax()))

        narrower = replace(self, rows=span(self.rows, live.any(1)), columns=span(self.columns, live.any(0)))
        return narrower if min(narrower.shape) > 0 else self

    def crop(self, frames: Array) -> Array:
        return frames[..., self.rows, self.columns]

    def bin(self, frame: Array) -> Array:
        """Means over the bins of a cropped frame. As in RTK, what fills no bin at the upper borders is dropped."""
        if self.bins == (1, 1):
            return frame
        (rows, columns), (down, across) = self.shape, self.bins
        return frame[: rows * down, : columns * across].reshape(rows, down, columns, across).mean((1, 3))

    def geometry(self, whole: Geometry) -> Geometry:
        """That of the bins, from that of the stored frames."""
        lines = zip((self.rows, self.columns), self.shape, self.bins, strict=True)
        rows, columns = (slice(kept.start, kept.start + count * size) for kept, count, size in lines)
        return binned_geometry(cropped(whole, rows, columns), self.bins)
