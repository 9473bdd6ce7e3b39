"""A portfolio's value at risk and expected shortfall, and each asset's part in them."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.figures import BLUE, RED, stacked_panels
from ..._core.messages import counted, printable, some
from ..._core.parallel import serial_blas
from .origin import Origin
from .portfolio import Portfolio, show_money
from .scenarios import Simulation
from .tails import Outcomes, checked_paths, tail_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SIMULATION, RESIDUALS = "simulation", "residuals"
_CONTRIBUTIONS = "Contributions to the shortfall"
# What fits a screen, and a figure.
_MOST_NAMED, _MOST_LISTED, _MOST_DRAWN = 8, 10, 25


@dataclass(frozen=True)
class Risk:
    """The tail of a portfolio's loss over `horizon` periods: in money, or in the returns' unit.

    Attributes
    ----------
    value_at_risk : float
        The loss that is exceeded with probability `level`. A loss counts as positive.
    expected_shortfall : float
        The mean of the worst `level` of the losses.
    level : float
    horizon : int
    weights : dict
        Each asset's weight, or its position.
    n_paths : int
        The number of simulated paths; 0 if none were needed.
    source : {"simulation", "residuals"}
        Whether the outcomes are simulated paths or, over one period, the past residuals themselves.
    """

    value_at_risk: float
    expected_shortfall: float
    level: float
    horizon: int
    weights: dict[str, float]
    n_paths: int
    source: str = SIMULATION
    _contributions: tuple[float, ...] = field(default=(), repr=False)
    _in_money: bool = field(default=False, repr=False)
    _has_drift: bool = field(default=False, repr=False)
    _unpriced: tuple[str, ...] = field(default=(), repr=False)  # Held, with an old last price.

    @property
    def contributions(self) -> "pd.Series":
        """Each asset's part in the shortfall, to which they sum. A hedge's is negative."""
        import pandas as pd

        return pd.Series(self._contributions, list(self.weights), float, "contribution")

    def plot(self) -> "Figure":
        """Draw the contributions, the largest first (needs the `plot` extra)."""
        names, amounts = zip(*self._largest(_MOST_DRAWN), strict=True)
        title = (
            f"Contributions to the {100 * self.level:g}% expected shortfall of "
            f"{self._show(self.expected_shortfall)}\nover {span(self.horizon)}"
        )
        figure, (panel,) = stacked_panels(1, 7.0, 1.2 + 0.26 * len(names))
        rows = np.arange(len(names))
        bars = panel.barh(rows, amounts, color=[RED if amount > 0 else BLUE for amount in amounts])
        panel.bar_label(bars, list(map(self._show, amounts)), padding=3, fontsize="small")
        panel.set_yticks(rows, names, parse_math=False)
        panel.set(xticks=[], ylim=(len(names) - 0.4, -0.6), xmargin=0.18)
        panel.set_title(title, fontsize="medium")
        panel.axvline(0, color="black", linewidth=0.8)
        panel.spines[["left", "bottom"]].set_visible(False)
        panel.tick_params(left=False)
        panel.grid(False)
        return figure

    def _document(self) -> dict[str, Any]:
        """Return the attributes as plain values, for JSON. Amounts of money are `positions`."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        if self._in_money:
            public["positions"] = public.pop("weights")
        contributions = dict(zip(self.weights, self._contributions, strict=True))
        return {**public, "mean": self._has_drift, "contributions": contributions}

    def _show(self, amount: float) -> str:
        return show_money(amount, self.expected_shortfall) if self._in_money else f"{amount:.4g}"

    def _largest(self, most: int) -> list[tuple[str, float]]:
        """Return the held assets' contributions in falling order, then the sum of the rest."""
        parts = zip(self.weights, self._contributions, strict=False)
        held = [(name, part) for name, part in parts if self.weights[name]]
        by_size = sorted(held, key=lambda pair: -abs(pair[1]))
        count = most if len(held) <= most else most - 1
        listed, rest = sorted(by_size[:count], key=lambda pair: -pair[1]), by_size[count:]
        if rest or not listed:
            listed.append((counted(len(rest), "other"), sum(part for _, part in rest)))
        return listed

    def _portfolio(self) -> str:
        held = {name: amount for name, amount in self.weights.items() if amount}
        if self._in_money and 0 < len(held) <= _MOST_NAMED:
            return ", ".join(f"{show_money(amount)} in {name}" for name, amount in held.items())
        if self._in_money:
            long, short = (sum(max(sign * x, 0) for x in held.values()) for sign in (1, -1))
            return f"of {show_money(long)} long and {show_money(short)} short"
        if len(held) <= _MOST_NAMED:
            return ", ".join(f"{weight:.4g} × {name}" for name, weight in held.items())
        sizes = set(held.values())
        return f"of {len(held)} assets" + (f", {min(sizes):.4g} each," if len(sizes) == 1 else "")

    def _heading(self) -> str:
        source = "with the tail of the past standardised residuals"
        if self.source == SIMULATION:
            source = f"from {self.n_paths:,} simulated paths"
        what = f"Loss of the portfolio {self._portfolio()} over {span(self.horizon)},"
        unit = "in money" if self._in_money else "in the unit of the returns"
        drift = ", with the drift" if self._has_drift else ""
        heading = textwrap.fill(what, 100) + f"\n{unit}{drift}, {source}"
        if self._unpriced:
            heading += f",\nwith the move since the last price of {some(self._unpriced, show=str)}"
        return heading

    def _measures(self) -> dict[str, str]:
        return {
            f"{100 * self.level:g}% value at risk": self._show(self.value_at_risk),
            f"{100 * self.level:g}% expected shortfall": self._show(self.expected_shortfall),
        }

    def _rows(self) -> list[tuple[str, str, str]]:
        """Return the largest contributions as text, with their shares in a shortfall above 0."""
        shortfall = self.expected_shortfall
        return [
            (name, self._show(part), f"{part / shortfall:z.0%}" if shortfall > 0 else "")
            for name, part in self._largest(_MOST_LISTED)
        ]

    def _repr_html_(self) -> str:
        import pandas as pd

        from ..._core.html import notebook_html

        table = pd.DataFrame(self._rows(), columns=["", "contribution", "share"]).set_index("")
        tables = {_CONTRIBUTIONS: table} if len(table) > 1 else {}
        return notebook_html(self._heading().replace("\n", " "), self._measures(), tables)

    def __str__(self) -> str:
        measures, rows = self._measures(), self._rows()
        margin = max(map(len, measures))
        lines = [self._heading(), *(f"  {name:<{margin}}  {x}" for name, x in measures.items())]
        if len(rows) > 1:
            margin, width, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
            lines.append(_CONTRIBUTIONS)
            lines += [f"  {name:<{margin}}  {x:>{width}}{share:>7}" for name, x, share in rows]
        return printable("\n".join(line.rstrip() for line in lines))


def span(horizon: int) -> str:
    """Return a horizon in words."""
    return "the next period" if horizon == 1 else f"the next {horizon} periods together"


@serial_blas
def portfolio_risk(
    origin: Origin,
    names: tuple[str, ...],
    portfolio: Portfolio,
    *,
    level: float,
    with_drift: bool,
    simulation: Simulation,
) -> Risk:
    """Return the risk over the steps that follow an origin."""
    last, steps = origin.state.last, origin.horizon.steps
    if last is None or not len(last.logs):  # Prices have no other unit.
        portfolio.require_fractions(np.sqrt(np.diag(origin.covariances[0])))
    portfolio = portfolio.without(origin.ended)
    source = _source(origin)
    if source == SIMULATION:
        checked_paths(simulation.n_paths, level)
    tail = tail_of(outcomes(origin, portfolio, with_drift, simulation), portfolio, level)
    if not np.isfinite(tail.contributions.sum() + tail.value_at_risk):
        raise ValueError(f"horizon is {steps}, by which the losses overflow; shorten it.")
    return Risk(
        tail.value_at_risk,
        tail.expected_shortfall,
        level,
        steps,
        dict(zip(names, portfolio.amounts.tolist(), strict=True)),
        simulation.n_paths if source == SIMULATION else 0,
        source,
        tuple(tail.contributions.tolist()),
        portfolio.in_money,
        with_drift,
        tuple(names[i] for i in np.flatnonzero(origin.ages * portfolio.amounts)),
    )


def _source(origin: Origin) -> str:
    return RESIDUALS if origin.window is not None and origin.horizon.steps == 1 else SIMULATION


def outcomes(
    origin: Origin, portfolio: Portfolio, with_drift: bool, simulation: Simulation
) -> Outcomes:
    """Return the outcomes on which a portfolio's risk rests, widened by its bias."""
    window, assets = origin.window, portfolio.assets_that_matter(origin.horizon.lead_lag)
    size, rows, bias = simulation.n_paths, None, 1.0
    if window is not None:
        rows, bias = len(window.rows), float(window.bias(origin.covariances[0], portfolio.amounts))
        size = rows if _source(origin) == RESIDUALS else size
    means = origin.means(with_drift).sum(axis=0)[assets]
    batches = (bias * moves + means for moves in total_moves(origin, assets, simulation))
    return Outcomes(batches, size, assets, rows)


def total_moves(origin: Origin, assets: Integers, simulation: Simulation) -> Iterable[Floats]:
    """Return batches of some assets' total returns, less their means."""
    if _source(origin) == SIMULATION:
        return (batch[:, 0] for batch in simulation.batches(origin, assets, each_step=False))
    assert origin.window is not None
    moves = origin.window.outcomes(origin.covariances[0], assets)  # One for each past row.
    if (pending := origin.pending_moves(assets)) is not None:
        moves += np.roll(pending, 1, axis=0)  # The row before stands for the time before.
    return [moves]
