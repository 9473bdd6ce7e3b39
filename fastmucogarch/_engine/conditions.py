"""The paper's assumptions, judged at one model, and what its corollaries conclude from them.

Labels such as "f.7" are the paper's. The report comes first, then the integrals and norms that
decide the assumptions, and last a function for each group of them.
"""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from math import ceil, factorial, gamma
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._core.arguments import positive, whole
from .._core.messages import printable
from .._core.parallel import serial_blas
from .moments import has_moments, model_moments, moment_exponent, moments_from_cumulants
from .noise import CompoundPoisson, Noise, with_jump_law
from .parameters import Matrices
from .symmetric import abscissa, mean_drift, pack, triangle, unpack

_HOLDS, _FAILS, _FOLLOWS = "holds", "fails", "follows"
_GIVEN, _UNDECIDED = "taken as given", "undecided"
_NO_LAW = "needs the law of the jumps"
_NO_BASIS = "needs a diagonalizable B"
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
_HIGHEST_POWER = 100  # Of m(p). Its cumulants hold 2ᵖ p!, which overflows from about p = 150.
_WORST_CONDITION = 1e6  # A defective matrix has eigenvectors of condition 1e8 after rounding.

#: The growth rates of Y's moments of degrees 1 to 5; None for one that is out of reach.
_Exponents = list[float | None]


class Condition(NamedTuple):
    """One assumption, with the number that decides it, if there is one."""

    label: str
    statement: str
    status: str
    detail: str = ""
    value: float | None = None

    @property
    def met(self) -> bool | None:
        """Whether the assumption may be relied on; None if that cannot be decided."""
        return None if self.status == _UNDECIDED else self.status != _FAILS


@dataclass(frozen=True, eq=False, repr=False)
class Conditions:
    """The paper's assumptions at a model. Print it, or index it by a label such as "f.7".

    Each entry has a `statement`, a `status` ("holds", "fails", "follows", "taken as given" or
    "undecided"), a `detail`, and a `value` where a number decides it. The corollaries' conditions
    are sufficient only: False means that the paper's proof does not cover the model.
    """

    _model: Matrices
    _found: Mapping[str, Condition]
    _exponents: _Exponents

    def __getitem__(self, label: str) -> Condition:
        return self._found[label]

    def _needs(self, corollary: str) -> list[Condition]:
        wanted = _COROLLARIES[corollary].split()
        return [c for label, c in self._found.items() if label in wanted or label[0] in wanted]

    def _verdicts(self) -> list[bool | None]:
        return [_all_met(c.met for c in self._needs(corollary)) for corollary in _COROLLARIES]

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
        norms = _EigenNorms(self._model.A, self._model.B)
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
            dim = self._model.dim
            raise ValueError(f"k is {k}, too high to compute for {dim} assets; lower it.")
        return value

    def __repr__(self) -> str:
        lines = []
        for letter, title in _GROUPS.items():
            lines.append(title)
            for label, c in self._found.items():
                if label[0] == letter:
                    text = f"{c.statement} ({c.detail})" if c.detail else c.statement
                    lead = f"  {label:<5}{c.status:<16}"
                    indent = " " * len(lead)
                    lines += textwrap.wrap(text, 100, initial_indent=lead, subsequent_indent=indent)
        lines += ["", "Exact moment exponents: Y has k-th moments if all up to k are negative"]
        for k, value in enumerate(self._exponents, 1):
            lines.append(f"  k = {k}  {_UNDECIDED if value is None else format(value, '9.4f')}")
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


@serial_blas
def check_conditions(model: Matrices) -> Conditions:
    """Judge every assumption at a model."""
    exponents = [moment_exponent(model, k) for k in range(1, 6)]
    norms, moments = _EigenNorms(model.A, model.B), has_moments(model)
    found: dict[str, Condition] = {}
    for group in (  # Generators, so that each group sees the ones before it in `found`.
        _noise(model),
        _stability(model, exponents, moments),
        _parameter_space(model, norms, moments),
        _drift(model),
        _jumps(model, norms, found),
        _implied(found, exponents),
    ):
        found.update({condition.label: condition for condition in group})
    return Conditions(model, dict(sorted(found.items())), exponents)


def _power_mean(weights: Floats, p: float) -> float:
    """Return E (1 + Σ wᵢ χ²₁)ᵖ, by quadrature in one dimension whatever the number of weights.

    With x = 1 + Σ wᵢ χ²₁ and a whole k = p + s, xᵖ = ∫ tˢ⁻¹ xᵏ exp(−tx) dt / Γ(s), and the mean of
    the integrand has a closed form. In log t the trapezoid rule converges geometrically.
    """
    k = ceil(p) + 1
    step = 0.125  # In log t, over a range outside which the integrand is lost in rounding.
    t = np.exp(np.arange(-45 - np.log1p(2 * k * weights.sum()), 5, step))
    stretch = 1 + 2 * t[:, None] * weights
    with np.errstate(over="ignore"):
        cumulants = [
            (j == 0) + float(2**j * factorial(j)) * ((weights / stretch) ** (j + 1)).sum(axis=1)
            for j in range(k)
        ]
        means = moments_from_cumulants(cumulants)[k] * np.exp(-t) / np.sqrt(stretch).prod(axis=1)
    return float(step * (t ** (k - p) * means).sum() / gamma(k - p))


class _EigenNorms:
    """The norms that the paper defines through S, B's eigenvectors, taken of unit length."""

    def __init__(self, A: Floats, B: Floats) -> None:
        values, S = np.linalg.eigh(B) if (B == B.T).all() else np.linalg.eig(B)
        self._singular = np.linalg.svd(S, compute_uv=False)
        self.growth = float(values.real.max())
        self.condition = float(self._singular[0] / max(self._singular[-1], 1e-300))
        self.exist = self.condition < _WORST_CONDITION  # Whether B is diagonalizable.
        #: ‖A⊗A‖_S
        self.jump = np.linalg.norm(np.linalg.solve(S, A @ S), 2) ** 2 if self.exist else np.nan

    def m(self, noise: CompoundPoisson, p: float) -> float:
        """Return m(p, θ). K₂ is ‖S‖², and ‖vec yy'‖_S is ‖S⁻¹y‖²."""
        alpha = (self.condition * self._singular[0]) ** 2 * self.jump
        mean = _power_mean(alpha * noise.jump_var / self._singular**2, p)
        return noise.rate * (mean - 1) + 2 * p * self.growth


def _find_xi(A: Floats, B: Floats, sigma_l: float) -> Floats | None:
    """Solve ΞB + B'Ξ + σ_L A'ΞA = −I. If that Ξ is not positive definite, none meets f.7."""
    try:
        xi = unpack(np.linalg.solve(mean_drift(A.T, B.T, sigma_l), -pack(np.eye(len(A)))))
    except np.linalg.LinAlgError:
        return None
    return xi if np.linalg.eigvalsh(xi)[0] > 0 else None


def _drift_sides(A: Floats, B: Floats, noise: Noise, xi: Floats, p: int) -> tuple[float, float]:
    """Return the left sides of drift conditions (ii) and (iii); NaN if the jumps' law is needed."""
    from scipy.linalg import eigvalsh

    k_a, k_b = eigvalsh(A.T @ xi @ A, xi)[-1], eigvalsh(xi @ B + B.T @ xi, xi)[-1]
    if p == 1:
        return (k_a * len(A) * noise.sigma_l + k_b,) * 2
    if not isinstance(noise, CompoundPoisson):
        return np.nan, np.nan
    high, low = (_power_mean(np.full(len(A), k_a * noise.jump_var), n) for n in (p, p - 1))
    second = noise.rate * (2 ** (p - 1) * high - 1) + p * k_b
    return second, 2 ** (p - 2) * noise.rate * (high - low) + k_b


def _all_met(verdicts: Iterable[bool | None]) -> bool | None:
    """Return the conjunction of values that are True, False or None for unknown."""
    values = list(verdicts)
    return False if False in values else None if None in values else True


def _judged(label: str, statement: str, met: Any, name: str, value: float) -> Condition:
    """Return a condition that holds or fails, with the number that decides it and its name."""
    return Condition(
        label, statement, _HOLDS if met else _FAILS, f"{name} {value:.5g}", float(value)
    )


def _negative(label: str, statement: str, name: str, value: float | None, gap: str) -> Condition:
    """Return the condition that a number is negative; if it is unknown, `gap` says why."""
    if value is None or np.isnan(value):
        return Condition(label, statement, _UNDECIDED, gap)
    return _judged(label, statement, value < 0, name, value)


def _noise(model: Matrices) -> Iterator[Condition]:
    """Yield group a, and the finite variation that one corollary asks of the noise."""
    noise, known = model.noise, isinstance(model.noise, CompoundPoisson)
    status = _HOLDS if known else _GIVEN
    sigma, rho = noise.sigma_l + noise.sigma_w, noise.rho_l
    yield Condition("a.1", "L has mean zero", status)
    yield Condition("a.2", "var L₁ is (σ_W + σ_L) I", status, f"σ_W + σ_L = {sigma:.5g}", sigma)
    yield Condition("a.3", "the jumps' third moments vanish", status)
    yield Condition("a.4", "L has a fourth moment", status)
    statement = "the jumps' fourth moments are isotropic"
    yield Condition("a.5", statement, status, f"ρ_L = {rho:.5g}", rho)
    status, detail = (_HOLDS, "") if known else (_UNDECIDED, _NO_LAW)
    yield Condition("a.6", "L has an eighth moment", status, detail)
    if noise.sigma_w:
        status, detail = _FAILS, "L has a Brownian part"
    elif not known:
        detail = "the jumps' variation is unknown"
    yield Condition("variation", "L has paths of finite variation", status, detail)


def _stability(model: Matrices, exponents: _Exponents, moments: bool) -> Iterator[Condition]:
    """Yield group b; `moments` tells whether the returns have finite fourth moments."""
    singular = np.linalg.svd(model.A, compute_uv=False)
    invertible = singular[-1] > 1e-13 * singular[0]
    yield _judged("b.1", "A is invertible", invertible, "least singular value", singular[-1])
    worst = max(value for value in exponents[:2] if value is not None)
    name = "largest real part of 𝓑" if exponents[1] is None else "largest real part"
    yield _judged("b.2", "𝓑 and 𝓒 are stable", moments, name, worst)


def _variance(model: Matrices, moments: bool) -> Condition:
    statement = "var vech V is invertible"
    if not moments:
        return Condition("f.5", statement, _FAILS, "it is not finite")
    rows, columns = triangle(model.dim)
    at = rows * model.dim + columns
    variance = model_moments(model, 0).var_volatility[np.ix_(at, at)]
    size = np.sqrt(np.abs(np.diag(variance)))
    least = np.linalg.eigvalsh(variance / np.outer(size, size))[0] if size.all() else 0.0
    return _judged("f.5", statement, least > 1e-12, "least eigenvalue, as correlations,", least)


def _asymmetry(model: Matrices) -> Condition:
    A, B = model.A, model.B
    statement = "some A[k,l] > 0 differs from A[l,k], with B[k,l] = B[l,k]"
    if model.dim == 1:
        return Condition("f.4", statement, _HOLDS, "not needed for one asset")
    for k, m in permutations(range(model.dim), 2):
        # A negative entry serves as well, since −A is the same model.
        if A[k, m] not in (0, A[m, k]) and B[k, m] == B[m, k]:
            return Condition("f.4", statement, _HOLDS, f"k = {k + 1}, l = {m + 1}")
    return Condition("f.4", statement, _FAILS, "no such pair")


def _parameter_space(model: Matrices, norms: _EigenNorms, moments: bool) -> Iterator[Condition]:
    """Yield f.1 to f.6, under which the moments identify θ."""
    noise = model.noise
    yield _judged("f.1", "B is stable", norms.growth < 0, "largest real part", norms.growth)
    drift = mean_drift(model.A, model.B, noise.sigma_l)
    turn, growth = model.delta * np.abs(np.linalg.eigvals(drift).imag).max(), abscissa(drift)
    statement = "𝓑 is stable, and turns by less than π a step"
    name = f"turn {turn:.5g}, largest real part"
    yield _judged("f.2", statement, growth < 0 and turn < np.pi, name, growth)
    yield _judged("f.3", "B is diagonalizable", norms.exist, "condition of S", norms.condition)
    yield _asymmetry(model)
    yield _variance(model, moments)
    factor = abs(noise.sigma_l - noise.sigma_w) / (2 * noise.sigma_l)
    # With σ_L = σ_W the norm drops out, so that the condition is decided even where it is NaN.
    excess = (factor * norms.jump if factor else 0.0) + 2 * norms.growth
    statement = "|σ_L − σ_W| ‖A⊗A‖_S / (2σ_L) + 2 max Re σ(B) < 0"
    yield _negative("f.6", statement, "left side", excess, _NO_BASIS)


def _drift(model: Matrices) -> Iterator[Condition]:
    """Yield f.7 and the three drift conditions, each of which asks for some matrix Ξ."""
    A, B, noise = model.A, model.B, model.noise
    xi = _find_xi(A, B, noise.sigma_l)
    statements = {
        "f.7": "some Ξ > 0 makes ΞB + B'Ξ + σ_L A'ΞA negative definite",
        "i": "the condition of f.7, for p = 1",
        "ii": "∫ (2^(p−1) (1 + K_A ‖y‖²)^p − 1) ν(dy) + p K_B < 0",
        "iii": "max(2^(p−2), 1) K_A ∫ ‖y‖² (1 + K_A ‖y‖²)^(p−1) ν(dy) + K_B < 0",
    }
    if xi is None:  # Each of the other two implies the first.
        yield from (Condition(*item, _FAILS, "there is no Ξ") for item in statements.items())
        return
    shown = "; ".join(" ".join(f"{x:.4g}" for x in row) for row in xi)
    least = np.linalg.eigvalsh(xi)[0]
    for label in ("f.7", "i"):
        yield Condition(label, statements[label], _HOLDS, f"Ξ = [{shown}]", least)
    tried = (xi, np.eye(model.dim))
    sides = np.array([[_drift_sides(A, B, noise, x, p) for p in range(1, 5)] for x in tried])
    for label, values in zip(("ii", "iii"), sides.min(axis=0).T, strict=True):
        if values[0] < 0:
            p = np.flatnonzero(values < 0)[-1] + 1
            name = f"up to p = {p}, where it is"
            yield _judged(label, statements[label], True, name, values[p - 1])
        else:
            detail = f"at best {values[0]:.5g} for the Ξ of f.7 and for I; another Ξ may do"
            yield Condition(label, statements[label], _UNDECIDED, detail, float(values[0]))


def _jumps(model: Matrices, norms: _EigenNorms, found: dict[str, Condition]) -> Iterator[Condition]:
    """Yield f.8 and group g, which depend on the law of the jumps."""
    noise, gap = model.noise, _NO_LAW
    low = high = None
    if isinstance(noise, CompoundPoisson):
        gap = _NO_BASIS
        if norms.exist:
            low, high = norms.m(noise, 4), norms.m(noise, 4.001)
    yield _negative("f.8", "m(4, θ) < 0", "m(4) =", low, gap)
    statement = "m(p, θ) < 0 for some p > 4"
    if low is not None and high is not None and low < 0 <= high:
        yield Condition("g.2", statement, _FOLLOWS, "from f.8, as m is continuous in p", high)
    else:
        yield _negative("g.2", statement, "m(4.001) =", high, gap)
    statement, needs = "Y is stationary, irreducible and aperiodic", ("b.1", "f.1", "f.7")
    if isinstance(noise, CompoundPoisson):
        yield _consequence("g.1", statement, needs, found)
    else:
        yield Condition("g.1", statement, _UNDECIDED, _NO_LAW)


def _consequence(
    label: str, statement: str, needs: tuple[str, ...], found: dict[str, Condition]
) -> Condition:
    """Return a condition that the paper derives from those labelled `needs`."""
    if missing := [need for need in needs if not found[need].met]:
        return Condition(label, statement, _UNDECIDED, f"would follow with {', '.join(missing)}")
    return Condition(label, statement, _FOLLOWS, f"from {', '.join(needs)}")


def _implied(found: dict[str, Condition], exponents: _Exponents) -> Iterator[Condition]:
    """Yield groups c to e. Where the paper's route is closed, the exact exponents decide."""
    stable = [None if value is None else value < 0 for value in exponents]
    # Each needs the first `necessary` exponents to be negative, and holds if `enough` are.
    for label, statement, needs, necessary, enough in (
        ("c.1", "Y is second-order stationary", ("b.2", "f.7", "g.1"), 2, 2),
        ("c.2", "Y is stationary with a fourth moment", ("f.8", "g.1"), 4, 4),
        ("e.1", "returns have a moment above the eighth", ("a.6", "g.1", "g.2"), 4, 5),
    ):
        condition = _consequence(label, statement, needs, found)
        if _all_met(stable[:necessary]) is False:
            k = stable.index(False)
            detail = f"exponent {k + 1} is not negative"
            condition = Condition(label, statement, _FAILS, detail, exponents[k])
        elif not condition.met and _all_met(stable[:enough]):
            detail = f"exponents 1 to {enough} are negative"
            condition = Condition(label, statement, _HOLDS, detail, exponents[enough - 1])
        yield condition
    yield Condition("d.1", "the parameter space is compact", _GIVEN)
    yield Condition("d.2", "the true parameter lies inside it", _GIVEN)
    identifying = ("b.1", "f.1", "f.2", "f.4", "f.5", "f.6")
    yield _consequence("d.3", "the moments identify θ", identifying, found)
    yield Condition("d.4", "A, B and C are smooth in θ", _HOLDS, "they are linear")
    yield _consequence("d.5", "returns are stationary and α-mixing", ("f.7", "g.1"), found)
