"""Values as colours. The scales run through hues, so that shading cannot change what a colour means."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array

UNMEASURED = (0.62, 0.62, 0.62)
CALM = (0.42, 0.74, 0.55)
ABOVE = ((0.98, 0.88, 0.2), (0.98, 0.52, 0.1), (0.85, 0.05, 0.1))  # from just over the limit to the scale's end
BELOW = ((0.4, 0.85, 0.98), (0.15, 0.4, 0.95), (0.4, 0.1, 0.75))
RISING = ((0.4, 0.1, 0.75), (0.15, 0.4, 0.95), CALM, (0.98, 0.88, 0.2))  # for values with no limit
ROUND_LIMITS = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])


@dataclass(frozen=True)
class HeatMap:
    title: str
    values: Array  # NaN where there is none
    low: float
    high: float
    calm: tuple[float, float] | None = None  # the values between these have one colour

    def colors(self, values: Array | None = None) -> Array:
        values = self.values if values is None else values
        if self.calm is None:
            colors = _ramp(RISING, (values - self.low) / (self.high - self.low))
        else:
            lower, upper = self.calm
            colors = np.tile(CALM, (len(values), 1))
            colors[values > upper] = _ramp(ABOVE, (values[values > upper] - upper) / (self.high - upper))
            colors[values < lower] = _ramp(BELOW, (lower - values[values < lower]) / (lower - self.low))
        return np.where(np.isnan(values)[:, None], UNMEASURED, colors)

    @property
    def ticks(self) -> list[float]:
        return [self.low, *(self.calm or [(self.low + self.high) / 2]), self.high]

    def bar(self, steps: int) -> Array:
        """The scale's colours, with as many steps from each tick to the next."""
        return self.colors(self.value_at((np.arange(steps) + 0.5) / steps))

    def value_at(self, shares: Array) -> Array:
        return np.interp(shares, np.linspace(0, 1, len(self.ticks)), self.ticks)

    def add_bar(self, figure: Any, axes: Any, label: str) -> None:
        """To a Matplotlib figure."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap

        scale = ScalarMappable(cmap=ListedColormap(self.bar(240)))
        bar = figure.colorbar(scale, ax=axes, shrink=0.8, ticks=np.linspace(0, 1, len(self.ticks)))
        bar.set_ticklabels([f"{tick:.3g}" for tick in self.ticks])
        bar.set_label(label, parse_math=False)


def _ramp(stops: tuple[tuple[float, float, float], ...], shares: Array) -> Array:
    places = np.linspace(0, 1, len(stops))
    return np.column_stack([np.interp(np.nan_to_num(shares), places, channel) for channel in zip(*stops)])


def round_above(value: float) -> float:
    """The least round number that is at least `value`."""
    value = max(value, 1e-30)
    decade = 10 ** np.floor(np.log10(value))
    return float(decade * ROUND_LIMITS[min(np.searchsorted(ROUND_LIMITS, value / decade), len(ROUND_LIMITS) - 1)])
