"""Colour scales with round limits, in a unit that suits them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from femretina.base.arrays import Floats
from femretina.meshes.eye_mesh import own_tissues
from femretina.pictures.plots import label, printed_unit

NO_CELLS = "#6f6f6f"
TISSUE_COLOURS = {
    "retina": "#e8833a",
    "vitreous": "#dcebf5",
    "aqueous": "#9fd3e6",
    "lens": "#f3e3a1",
    "cornea": "#4f9fc4",
    "pigment_epithelium": "#3b2a20",
    "choroid": "#b23a3a",
    "sclera": "#c9c4b8",
    "orbit": "#efd9b4",
    "optic_nerve": "#d9b23c",
    "skin": "#d9a08c",
    "conjunctiva": "#7b3294",
    "carrier": "#1b7837",
    "subretinal_fluid": "#2f6fd0",
    "oil": "#c8d96f",
    "gas": "#f2d7ee",
    "bath": "#cfe6f5",
}
_OWN_TISSUE_COLOURS = ("#e7298a", "#17a398", "#6a5acd", "#8c6d1f", "#66c21e", "#16305c", "#ff9896")
# The limits are these quantiles by area, so that a hairline of retina does not wash out the rest.
_LIMIT_QUANTILES = (1 - 0.985, 0.985)
_MINOR_SIGN = 0.05  # a sign whose values stay under this fraction of the largest gets no colours
_LOGARITHMIC_RATIO = 10  # of the largest magnitude to the median, beyond which a scale may be log
_FLAT = 1e-6  # in the saved unit: smaller values are drawn as zero


@dataclass(frozen=True)
class ColourScale:
    """A mapping from a field's saved values to colours, with its colour bar.

    Attributes
    ----------
    name, unit
        The quantity, and the unit that is shown.
    per_saved_unit
        The factor from the saved unit to the one that is shown.
    colours, norm
        The colour map, and the map from values in the shown unit to 0..1.
    extend
        Which ends of the bar have an arrow, for values beyond them.
    """

    name: str
    unit: str
    per_saved_unit: float
    colours: Colormap
    norm: Normalize
    extend: str = "neither"

    @property
    def title(self) -> str:
        """The bar's label."""
        return label(self.name, self.unit)

    @property
    def is_logarithmic(self) -> bool:
        """Whether the bar counts in decades, on either side of zero."""
        return isinstance(self.norm, SymLogNorm)

    def as_text(self, value: float) -> str:
        """Return a saved value as a number in the unit that is shown."""
        return f"{self.per_saved_unit * value + 0:.7g}".replace("-", "−")

    def normalised(self, values: Floats) -> Floats:
        """Return each saved value's place along the bar, from 0 to 1, or NaN for no value."""
        places = np.ma.filled(self.norm(np.ravel(values) * self.per_saved_unit), np.nan)
        return places.clip(0, 1).reshape(np.shape(values))

    def paler(self) -> "ColourScale":
        """Return the same scale in lighter colours, on which dark lines show."""
        colours = ListedColormap(0.3 + 0.7 * self.colours(np.linspace(0, 1, 256)))
        return replace(self, colours=colours.with_extremes(bad=NO_CELLS))

    @property
    def ticks(self) -> Floats:
        """Round values for the bar, in the unit that is shown."""
        low, high = self.norm.vmin or 0, self.norm.vmax or 0
        ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
        if isinstance(self.norm, SymLogNorm):
            decades = self.norm.linthresh * 10.0 ** np.arange(8)
            ticks = np.array([*-decades[::-1], 0, *decades])
        slack = 1e-9 * (high - low)
        return ticks[(ticks >= low - slack) & (ticks <= high + slack)].round(12) + 0  # no -0

    def draw_bar(self, axes: Axes, **style: Any) -> None:
        """Draw the colour bar beside these axes."""
        mappable = ScalarMappable(self.norm, self.colours)
        style = {
            "shrink": 0.7,
            "aspect": 28,
            "pad": 0.02,
            "panchor": False,
            "label": self.title,
            **style,
        }
        bar = axes.figure.colorbar(mappable, ax=axes, ticks=self.ticks, extend=self.extend, **style)
        bar.formatter = StrMethodFormatter("{x:.7g}")
        bar.minorticks_off()


def tissue_colour(name: str, names: Iterable[str]) -> str:
    """Return a tissue's colour. The user's own tissues, which are among `names`, take turns."""
    if name in TISSUE_COLOURS:
        return TISSUE_COLOURS[name]
    return _OWN_TISSUE_COLOURS[own_tissues(names).index(name) % len(_OWN_TISSUE_COLOURS)]


def round_up(value: float, steps: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)) -> float:
    """Return the smallest of `steps` times a power of ten that is at least a positive value."""
    power = 10 ** np.floor(np.log10(value))
    return float(power * next(step for step in steps if step * power >= value * (1 - 1e-9)))


def colour_scale(
    values: Floats,
    areas: Floats | None,
    name: str,
    unit: str,
    *,
    is_signed: bool,
    may_be_logarithmic: bool = False,
    limits: Sequence[float] | None = None,
) -> ColourScale:
    """Choose the limits, unit and colours for some values.

    Parameters
    ----------
    values : array
        The values in view, in the saved unit. NaN is ignored.
    areas : array or None
        The area that each value covers. With it, extremes that cover very little are left beyond
        the limits.
    name, unit : str
        The quantity, and its saved unit.
    is_signed : bool
        Whether zero is white. The scale then keeps only the half that the values use.
    may_be_logarithmic : bool
        Whether a field with a sharp peak gets a logarithmic scale.
    limits : (low, high), optional
        The user's own limits, in the saved unit.
    """
    known = np.isfinite(values)
    weights = None if areas is None else np.broadcast_to(areas, values.shape)[known]
    values = values[known] if known.any() else np.zeros(1)
    least = float(values.min())
    most = float(values.max())
    low, high = least, most
    median = 0.0  # of the magnitudes
    if weights is not None and weights.any():
        low, high = np.quantile(values, _LIMIT_QUANTILES, weights=weights, method="inverted_cdf")
        median = np.quantile(np.abs(values), 0.5, weights=weights, method="inverted_cdf")
    is_peaked = median > 0 and max(-least, most) > _LOGARITHMIC_RATIO * median
    is_logarithmic = may_be_logarithmic and is_peaked and limits is None
    if is_logarithmic:
        low, high = least, most

    if limits is not None:
        low, high = limits
    elif is_signed:
        low, high = _signed_limits(low, high, median, in_decades=is_logarithmic)
    else:
        margin = 1e-4 * max(abs(low), _FLAT)
        ticks = MaxNLocator(6).tick_values(low - margin, high + margin)
        low, high = ticks[0], ticks[-1]

    largest = max(-low, high)
    factor, unit = _shown_unit(unit, largest)
    norm = Normalize(factor * low, factor * high)
    if is_logarithmic:
        linear_below = max(round_up(median, (1, 10)) / 10, 1e-3 * largest)
        norm = SymLogNorm(factor * linear_below, vmin=norm.vmin, vmax=norm.vmax)
    colours = colormaps["viridis"]
    if is_signed and low <= 0 <= high:
        used = np.linspace(low, high, 256) / largest
        colours = ListedColormap(colormaps["RdBu_r"](0.5 + 0.45 * used))
    extend = _arrows(low, high, least, most)
    return ColourScale(
        name, printed_unit(unit), factor, colours.with_extremes(bad=NO_CELLS), norm, extend
    )


def _signed_limits(
    low: float, high: float, median: float, *, in_decades: bool
) -> tuple[float, float]:
    """Return round limits that are symmetric about zero, or that end there if one sign is minor."""
    magnitude = max(-low, high)
    needed = max(magnitude, 1.4 * median, _FLAT)
    limit = round_up(needed, (1, 10)) if in_decades else round_up(needed)
    if magnitude < _FLAT:
        return -limit, limit
    has_negative = -low > _MINOR_SIGN * magnitude
    has_positive = high > _MINOR_SIGN * magnitude
    return (-limit if has_negative else 0.0), (limit if has_positive else 0.0)


def _arrows(low: float, high: float, least: float, most: float) -> str:
    """Return matplotlib's word for the ends of a bar that the values clearly pass."""
    slack = 0.02 * (high - low)
    is_over = most > high + slack
    if least < low - slack:
        return "both" if is_over else "min"
    return "max" if is_over else "neither"


def _shown_unit(unit: str, largest: float) -> tuple[float, str]:
    """Return the factor to a unit in which a potential of this size is readable, and that unit."""
    if unit == "uV" and largest >= 5000:
        return (1e-3, "mV") if largest < 2e6 else (1e-6, "V")
    if unit == "uV" and 1e-5 < largest < 0.1:
        return 1e3, "nV"
    return 1.0, unit
