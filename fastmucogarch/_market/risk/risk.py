"""A portfolio's value at risk and expected shortfall, and each asset's part in them."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.figures import BLUE, RED, stacked_panels
from ..._core.messages import Note, counted, printable, warn
from ..._core.parallel import serial_blas
from ..._engine.process import Process
from ..components.model import ComponentProcess
from ..prices.adjustment import Horizon, PriceAdjustment
from .correction import corrected
from .filter import FilterResult
from .portfolio import Portfolio, show_money
from .residuals import latest_window
from .scenarios import Origin, Simulation, foretold
from .tails import Tail, checked_paths, elliptical_tail, noise_shape, residual_tail, simulated_tail

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SIMULATION, RESIDUALS, NOISE = "simulation", "residuals", "noise"
# What fits a screen, and a figure.
_MOST_NAMED, _MOST_LISTED, _MOST_DRAWN = 8, 10, 25
_DECISIVE_DRIFT = 0.5  # A judgement: it moves the value at risk by more than this share.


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
    source : {"simulation", "residuals", "noise"}
        Whether the tail is that of simulated paths; or, over one period, that of the past residuals
        or of the noise's law.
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
    _has_drift: bool = field(default=True, repr=False)

    @property
    def contributions(self) -> "pd.Series":
        """Each asset's mean loss in the tail. They sum to the shortfall; a hedge's is negative."""
        import pandas as pd

        return pd.Series(self._contributions, list(self.weights), float, "contribution")

    def plot(self) -> "Figure":
        """Draw the contributions, the largest first (needs the `plot` extra)."""
        names, amounts = zip(*self._largest(_MOST_DRAWN), strict=True)
        title = (
            f"Contributions to the {100 * self.level:g}% expected shortfall of "
            f"{self._show(self.expected_shortfall)}\nover {span(self.horizon)}"
        )
        return plot_contributions(names, amounts, [self._show(x) for x in amounts], title)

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
        source = {
            SIMULATION: f"from {self.n_paths:,} simulated paths",
            RESIDUALS: "with the tail of the past standardised residuals",
            NOISE: "with the tail of the model's noise",
        }[self.source]
        what = f"Loss of the portfolio {self._portfolio()} over {span(self.horizon)},"
        unit = "in money" if self._in_money else "in the unit of the returns"
        drift = "" if self._has_drift else ", without the drift"
        return textwrap.fill(what, 100) + f"\n{unit}{drift}, {source}"

    def _repr_html_(self) -> str:
        import pandas as pd

        from ..._core.html import notebook_html

        level, shortfall = f"{100 * self.level:g}%", self.expected_shortfall
        facts = {
            f"{level} value at risk": self._show(self.value_at_risk),
            f"{level} expected shortfall": self._show(shortfall),
        }
        tables = {}
        if len(listed := self._largest(_MOST_LISTED)) > 1:
            names, parts = zip(*listed, strict=True)
            table = pd.DataFrame({"contribution": [self._show(part) for part in parts]}, names)
            if shortfall > 0:
                table["share"] = [f"{part / shortfall:z.0%}" for part in parts]
            tables["Contributions to the shortfall"] = table
        return notebook_html(" ".join(self._heading().split("\n")), facts, tables)

    def __str__(self) -> str:
        level, shortfall = f"{100 * self.level:g}%", self.expected_shortfall
        lines = [
            self._heading(),
            f"  {level} value at risk       {self._show(self.value_at_risk)}",
            f"  {level} expected shortfall  {self._show(shortfall)}",
        ]
        if len(listed := self._largest(_MOST_LISTED)) > 1:
            margin = max(len(name) for name, _ in listed)
            width = max(len(self._show(part)) for _, part in listed)
            lines.append("Contributions to the shortfall")
            for name, part in listed:
                share = f"{part / shortfall:>z7.0%}" if shortfall > 0 else ""
                lines.append(f"  {name:<{margin}}  {self._show(part):>{width}}{share}")
        return printable("\n".join(lines))


def span(horizon: int) -> str:
    """Return a horizon in words."""
    return "the next period" if horizon == 1 else f"the next {horizon} periods together"


@serial_blas
def portfolio_risk(
    run: FilterResult,
    horizon: Horizon,
    covariances: Floats,
    portfolio: Portfolio,
    *,
    level: float,
    with_drift: bool,
    simulation: Simulation,
) -> Risk:
    """Return the risk over the steps that follow a run, given their innovations' covariances."""
    if run.state.last is None or not len(run.state.last.logs):  # Prices have no other unit.
        portfolio.require_fractions(np.sqrt(np.diag(covariances[0])))
    drift = horizon.steps * run.adjustment.means * with_drift
    means = drift + foretold(horizon, len(drift)).sum(axis=0)
    origin = Origin(run.state, horizon, covariances, latest_window(run.residuals, level))
    # The paper's model of plain returns is simulated even for one step.
    has_closed_form = run.recent is not None or isinstance(run.process, ComponentProcess)
    if horizon.steps == 1 and origin.window is None and has_closed_form and not portfolio.in_money:
        shape = noise_shape(run.process, level)
        tail, source = elliptical_tail(shape, covariances[0], means, portfolio.amounts), NOISE
    else:
        tail, source = loss_tail(simulation, origin, means, portfolio, level)

    contributions = tail.contributions(portfolio)
    if not np.isfinite(contributions.sum() + tail.value_at_risk):
        raise ValueError(f"horizon is {horizon.steps}, by which the losses overflow; shorten it.")
    risk = Risk(
        tail.value_at_risk,
        float(contributions.sum()),
        level,
        horizon.steps,
        dict(zip(run.names, portfolio.amounts.tolist(), strict=True)),
        simulation.n_paths if source == SIMULATION else 0,
        source,
        tuple(contributions.tolist()),
        portfolio.in_money,
        with_drift,
    )
    if isinstance(run.adjustment, PriceAdjustment):
        drift[list(run.adjustment.riskless)] = 0  # Interest is no matter of chance.
    warn(_drift_notes(risk, tail, drift, portfolio))
    return risk


def loss_tail(
    simulation: Simulation, origin: Origin, means: Floats, portfolio: Portfolio, level: float
) -> tuple[Tail, str]:
    """Return the tail of the loss that follows an origin, and its source."""
    origin, bias = _calibrated(simulation.process, origin, portfolio.amounts)
    if origin.horizon.steps == 1 and origin.window is not None:
        covariance = bias**2 * origin.covariances[0]
        return residual_tail(origin.window, covariance, means, portfolio, level), RESIDUALS
    count = round(level * checked_paths(simulation.n_paths, level))
    assets = portfolio.assets_that_matter(origin.horizon.lead_lag)
    totals = (batch[:, 0] for batch in simulation.batches(origin, assets, False, bias))
    return simulated_tail(totals, assets, means, portfolio, count), SIMULATION


def _calibrated(process: Process, origin: Origin, amounts: Floats) -> tuple[Origin, float]:
    """Return the origin as one portfolio's risk uses it, and the factor that widens that risk."""
    window, first = origin.window, origin.covariances[0]
    if window is None:
        return origin, 1.0
    bias = float(window.bias(first, amounts))
    if isinstance(process, ComponentProcess) and process.multipliers is not None:
        return origin, bias
    window, factor = corrected(window, first, amounts, origin.horizon.steps)
    return origin._replace(window=window), bias * factor


def _drift_notes(risk: Risk, tail: Tail, drift: Floats, portfolio: Portfolio) -> list[Note]:
    """Return the warning for a figure that the estimated drift decides, or none."""
    # In money, the drift acts on what the positions are worth in the tail.
    gains = (1 + tail.growth) * -np.expm1(-drift) if portfolio.in_money else drift
    gain = float(portfolio.amounts @ gains)
    without = risk.value_at_risk + gain
    if not gain or abs(gain) <= _DECISIVE_DRIFT * abs(without):
        return []
    text = (
        f"The estimated drift decides this risk: it moves the value at risk from about "
        f"{risk._show(without)} to {risk._show(risk.value_at_risk)}. A past mean return says "
        "little about the next; pass mean=False (--no-mean) to leave it out."
    )
    return [Note("drift", text)]


def plot_contributions(
    names: Sequence[str], amounts: Sequence[float], labels: Sequence[str], title: str
) -> "Figure":
    """Draw a labelled bar for each amount, from the top down: red for a loss, blue for a hedge."""
    figure, panels = stacked_panels(1, 7.0, 1.2 + 0.26 * len(names))
    panel, rows = panels[0], np.arange(len(names))
    bars = panel.barh(rows, amounts, color=[RED if amount > 0 else BLUE for amount in amounts])
    panel.bar_label(bars, labels, padding=3, fontsize="small")
    panel.set_yticks(rows, names, parse_math=False)
    panel.set(xticks=[], ylim=(len(names) - 0.4, -0.6), xmargin=0.18)
    panel.set_title(title, fontsize="medium")
    panel.axvline(0, color="black", linewidth=0.8)
    panel.spines[["left", "bottom"]].set_visible(False)
    panel.tick_params(left=False)
    panel.grid(False)
    return figure
