"""The report on a model's assumptions, and the verdicts of the paper's three corollaries."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from ...._noise.compound_poisson import CompoundPoisson, with_jump_law
from ...._runtime.arguments import positive, whole
from ...._runtime.text import printable
from ...._runtime.threads import serial_blas
from ..process import MatrixProcess
from .assumptions import FAILS, HOLDS, UNDECIDED, Condition, all_met, assess
from .exponents import moment_exponent
from .jump_bounds import EigenNorms

_GROUPS = {
    "a": "The noise",
    "b": "The parameters",
    "c": "The volatility",
    "d": "The parameter space and the returns",
    "e": "Moments",
    "f": "Conditions on θ, at this model",
    "g": "The process at this model",
    "i": "Drift conditions: with g.1, any one gives ergodicity and a p-th moment of Y",
}
#: What each corollary needs: single labels, and whole groups by their letter.
_COROLLARIES = {
    "Consistency, L of any variation": "a b d.1 f g.1",
    "Consistency, L of finite variation": "a b d.1 f.1 f.2 f.4 f.5 f.6 f.7 g.1 variation",
    "Asymptotic normality": "a b d.1 d.2 d.4 f g",
}
_VERDICTS = {True: "applies", False: "does not apply", None: "cannot be decided"}
_HIGHEST_POWER = 100


@dataclass(frozen=True, eq=False, repr=False)
class Conditions:
    """The paper's assumptions at a model. Print it, or index it by a label such as "f.7".

    Each entry has a `statement`, a `status` ("holds", "fails", "follows", "taken as given" or
    "undecided"), a `detail`, and a `value` where a number decides it. The corollaries' conditions
    are sufficient only: False means that the paper's proof does not cover the model.
    """

    _model: MatrixProcess
    _found: Mapping[str, Condition]
    _exponents: list[float | None]

    def __getitem__(self, label: str) -> Condition:
        return self._found[label]

    def _needs(self, corollary: str) -> list[Condition]:
        wanted = _COROLLARIES[corollary].split()
        return [c for label, c in self._found.items() if label in wanted or label[0] in wanted]

    def _verdicts(self) -> list[bool | None]:
        return [all_met(c.met for c in self._needs(corollary)) for corollary in _COROLLARIES]

    @property
    def consistent(self) -> bool | None:
        """Whether either corollary on GMM's consistency applies; None if that is undecided."""
        either = self._verdicts()[:2]
        return True if True in either else None if None in either else False

    @property
    def asymptotically_normal(self) -> bool | None:
        """Whether the corollary on GMM's asymptotic normality applies; None if undecided."""
        return self._verdicts()[2]

    def m(self, p: float) -> float:
        """Return the paper's m(p, θ). If it is negative, Y has a p-th moment."""
        noise = with_jump_law(self._model.noise, "m(p)")
        if positive("p", p) > _HIGHEST_POWER:
            raise ValueError(f"p is {p}; pass a power of at most {_HIGHEST_POWER}.")
        norms = EigenNorms(self._model.A, self._model.B)
        if not norms.exist:
            raise ValueError("B is not diagonalizable, so m(p) is undefined; use moment_exponent.")
        return norms.m(noise, p)

    def moment_exponent(self, k: int) -> float:
        """Return the exact growth rate of the k-th moments of Y.

        They are finite, as are the returns' of order 2k, if the rates up to k are all negative.
        """
        if whole("k", k) > 2:
            with_jump_law(self._model.noise, "an exponent above the second")
        value = moment_exponent(self._model, int(k))
        if value is None:
            raise ValueError(
                f"k is {k}, too high to compute for {self._model.dim} assets; lower it."
            )
        return value

    def __repr__(self) -> str:
        lines = []
        for letter, title in _GROUPS.items():
            lines.append(title)
            for label, c in self._found.items():
                if label[0] == letter:
                    text = f"{c.statement} ({c.detail})" if c.detail else c.statement
                    lead = f"  {label:<5}{c.status:<16}"
                    lines += textwrap.wrap(
                        text, 100, initial_indent=lead, subsequent_indent=" " * 23
                    )
        lines += ["", "Exact moment exponents: Y has k-th moments if all up to k are negative"]
        for k, value in enumerate(self._exponents, 1):
            lines.append(f"  k = {k}  {UNDECIDED if value is None else format(value, '9.4f')}")
        lines += ["", "The paper's corollaries on GMM; their conditions are sufficient only"]
        for corollary, verdict in zip(_COROLLARIES, self._verdicts(), strict=True):
            causes = [
                c.label if "." in c.label else c.detail
                for c in self._needs(corollary)
                if not verdict and c.met is verdict
            ]
            because = f" ({', '.join(causes)})" if causes else ""
            lines.append(f"  {corollary:<37}{_VERDICTS[verdict]}{because}")
        return printable("\n".join(lines))


def _variation(model: MatrixProcess) -> Condition:
    status, detail = UNDECIDED, "the jumps' variation is unknown"
    if model.noise.sigma_w:
        status, detail = FAILS, "L has a Brownian part"
    elif isinstance(model.noise, CompoundPoisson):
        status, detail = HOLDS, ""
    return Condition("variation", "L has paths of finite variation", status, detail)


@serial_blas
def check_conditions(model: MatrixProcess, delta: float) -> Conditions:
    """Judge a model at a sampling step."""
    exponents = [moment_exponent(model, k) for k in range(1, 6)]
    found = {**assess(model, delta, exponents), "variation": _variation(model)}
    return Conditions(model, found, exponents)
