"""The paper's assumptions a to g and its drift conditions, each judged at one model."""

from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ...._noise.compound_poisson import CompoundPoisson
from ...symmetric import abscissa, mean_drift, triangle
from ..moments import has_moments, model_moments
from ..process import MatrixProcess
from .jump_bounds import EigenNorms, drift_sides, find_xi

HOLDS, FAILS, FOLLOWS, GIVEN, UNDECIDED = "holds", "fails", "follows", "taken as given", "undecided"
_NO_LAW = "needs the law of the jumps"
_NO_BASIS = "needs a diagonalizable B"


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
        return None if self.status == UNDECIDED else self.status != FAILS


def all_met(verdicts: Any) -> bool | None:
    """Return the conjunction of values that are True, False or None for unknown."""
    values = list(verdicts)
    return False if False in values else None if None in values else True


def _judged(label: str, statement: str, met: Any, name: str, value: float) -> Condition:
    return Condition(label, statement, HOLDS if met else FAILS, f"{name} {value:.5g}", float(value))


def _negative(label: str, statement: str, name: str, value: float | None, gap: str) -> Condition:
    if value is None or np.isnan(value):
        return Condition(label, statement, UNDECIDED, gap)
    return _judged(label, statement, value < 0, name, value)


def _noise(model: MatrixProcess) -> Iterator[Condition]:
    noise, known = model.noise, isinstance(model.noise, CompoundPoisson)
    status, sigma = HOLDS if known else GIVEN, noise.sigma_l + noise.sigma_w
    yield Condition("a.1", "L has mean zero", status)
    yield Condition("a.2", "var L₁ is (σ_W + σ_L) I", status, f"σ_W + σ_L = {sigma:.5g}", sigma)
    yield Condition("a.3", "the jumps' third moments vanish", status)
    yield Condition("a.4", "L has a fourth moment", status)
    rho = noise.rho_l
    yield Condition(
        "a.5", "the jumps' fourth moments are isotropic", status, f"ρ_L = {rho:.5g}", rho
    )
    yield Condition(
        "a.6", "L has an eighth moment", *((HOLDS, "") if known else (UNDECIDED, _NO_LAW))
    )


def _stability(
    model: MatrixProcess, exponents: list[float | None], moments: bool
) -> Iterator[Condition]:
    singular = np.linalg.svd(model.A, compute_uv=False)
    invertible = singular[-1] > 1e-13 * singular[0]
    yield _judged("b.1", "A is invertible", invertible, "least singular value", singular[-1])
    worst = max(value for value in exponents[:2] if value is not None)
    name = "largest real part of 𝓑" if exponents[1] is None else "largest real part"
    yield _judged("b.2", "𝓑 and 𝓒 are stable", moments, name, worst)


def _variance(model: MatrixProcess, moments: bool) -> Condition:
    statement = "var vech V is invertible"
    if not moments:
        return Condition("f.5", statement, FAILS, "it is not finite")
    rows, columns = triangle(model.dim)
    at = rows * model.dim + columns
    variance = model_moments(model, model.delta, 0).var_volatility[np.ix_(at, at)]
    size = np.sqrt(np.abs(np.diag(variance)))
    least = np.linalg.eigvalsh(variance / np.outer(size, size))[0] if size.all() else 0.0
    return _judged("f.5", statement, least > 1e-12, "least eigenvalue, as correlations,", least)


def _asymmetry(model: MatrixProcess) -> Condition:
    A, B = model.A, model.B
    statement = "some A[k,l] > 0 differs from A[l,k], with B[k,l] = B[l,k]"
    if model.dim == 1:
        return Condition("f.4", statement, HOLDS, "not needed for one asset")
    for k, m in permutations(range(model.dim), 2):
        # A negative entry serves as well, since −A is the same model.
        if A[k, m] not in (0, A[m, k]) and B[k, m] == B[m, k]:
            return Condition("f.4", statement, HOLDS, f"k = {k + 1}, l = {m + 1}")
    return Condition("f.4", statement, FAILS, "no such pair")


def _parameter_space(
    model: MatrixProcess, delta: float, norms: EigenNorms, moments: bool
) -> Iterator[Condition]:
    noise = model.noise
    yield _judged("f.1", "B is stable", norms.growth < 0, "largest real part", norms.growth)
    drift = mean_drift(model.A, model.B, noise.sigma_l)
    turn, growth = delta * np.abs(np.linalg.eigvals(drift).imag).max(), abscissa(drift)
    yield _judged(
        "f.2", "𝓑 is stable, and turns by less than π a step", growth < 0 and turn < np.pi,
        f"turn {turn:.5g}, largest real part", growth,
    )  # fmt: skip
    yield _judged("f.3", "B is diagonalizable", norms.exist, "condition of S", norms.condition)
    yield _asymmetry(model)
    yield _variance(model, moments)
    factor = abs(noise.sigma_l - noise.sigma_w) / (2 * noise.sigma_l)
    excess = (factor and factor * norms.jump) + 2 * norms.growth
    statement = "|σ_L − σ_W| ‖A⊗A‖_S / (2σ_L) + 2 max Re σ(B) < 0"
    yield _negative("f.6", statement, "left side", excess, _NO_BASIS)


def _drift(model: MatrixProcess) -> Iterator[Condition]:
    A, B, noise = model.A, model.B, model.noise
    xi = find_xi(A, B, noise.sigma_l)
    statements = {
        "f.7": "some Ξ > 0 makes ΞB + B'Ξ + σ_L A'ΞA negative definite",
        "i": "the condition of f.7, for p = 1",
        "ii": "∫ (2^(p−1) (1 + K_A ‖y‖²)^p − 1) ν(dy) + p K_B < 0",
        "iii": "max(2^(p−2), 1) K_A ∫ ‖y‖² (1 + K_A ‖y‖²)^(p−1) ν(dy) + K_B < 0",
    }
    if xi is None:  # Each of the other two implies the first.
        yield from (Condition(*item, FAILS, "there is no Ξ") for item in statements.items())
        return
    shown = "; ".join(" ".join(f"{x:.4g}" for x in row) for row in xi)
    for label in ("f.7", "i"):
        yield Condition(
            label, statements[label], HOLDS, f"Ξ = [{shown}]", np.linalg.eigvalsh(xi)[0]
        )
    tried = (xi, np.eye(model.dim))
    sides = np.array([[drift_sides(A, B, noise, x, p) for p in range(1, 5)] for x in tried])
    for label, values in zip(("ii", "iii"), sides.min(axis=0).T, strict=True):
        if values[0] < 0:
            p = np.flatnonzero(values < 0)[-1] + 1
            yield _judged(
                label, statements[label], True, f"up to p = {p}, where it is", values[p - 1]
            )
        else:
            detail = f"at best {values[0]:.5g} for the Ξ of f.7 and for I; another Ξ may do"
            yield Condition(label, statements[label], UNDECIDED, detail, float(values[0]))


def _jumps(
    model: MatrixProcess, norms: EigenNorms, found: dict[str, Condition]
) -> Iterator[Condition]:
    noise, low, high, gap = model.noise, None, None, _NO_LAW
    if isinstance(noise, CompoundPoisson):
        gap = _NO_BASIS
        if norms.exist:
            low, high = norms.m(noise, 4), norms.m(noise, 4.001)
    yield _negative("f.8", "m(4, θ) < 0", "m(4) =", low, gap)
    statement = "m(p, θ) < 0 for some p > 4"
    if low is not None and high is not None and low < 0 <= high:
        yield Condition("g.2", statement, FOLLOWS, "from f.8, as m is continuous in p", high)
    else:
        yield _negative("g.2", statement, "m(4.001) =", high, gap)
    statement, needs = "Y is stationary, irreducible and aperiodic", ("b.1", "f.1", "f.7")
    if isinstance(noise, CompoundPoisson):
        yield _consequence("g.1", statement, needs, found)
    else:
        yield Condition("g.1", statement, UNDECIDED, _NO_LAW)


def _consequence(
    label: str, statement: str, needs: tuple[str, ...], found: dict[str, Condition]
) -> Condition:
    if missing := [need for need in needs if not found[need].met]:
        return Condition(label, statement, UNDECIDED, f"would follow with {', '.join(missing)}")
    return Condition(label, statement, FOLLOWS, f"from {', '.join(needs)}")


def _implied(found: dict[str, Condition], exponents: list[float | None]) -> Iterator[Condition]:
    """Yield groups c to e. Where the paper's route is closed, the exact exponents decide."""
    for label, statement, needs, necessary, enough in (
        ("c.1", "Y is second-order stationary", ("b.2", "f.7", "g.1"), 2, 2),
        ("c.2", "Y is stationary with a fourth moment", ("f.8", "g.1"), 4, 4),
        ("e.1", "returns have a moment above the eighth", ("a.6", "g.1", "g.2"), 4, 5),
    ):
        condition = _consequence(label, statement, needs, found)
        stable = [None if value is None else value < 0 for value in exponents]
        if all_met(stable[:necessary]) is False:
            k = stable.index(False)
            condition = Condition(
                label, statement, FAILS, f"exponent {k + 1} is not negative", exponents[k]
            )
        elif not condition.met and all_met(stable[:enough]):
            detail = f"exponents 1 to {enough} are negative"
            condition = Condition(label, statement, HOLDS, detail, exponents[enough - 1])
        yield condition
    yield Condition("d.1", "the parameter space is compact", GIVEN)
    yield Condition("d.2", "the true parameter lies inside it", GIVEN)
    yield _consequence(
        "d.3", "the moments identify θ", ("b.1", "f.1", "f.2", "f.4", "f.5", "f.6"), found
    )
    yield Condition("d.4", "A, B and C are smooth in θ", HOLDS, "they are linear")
    yield _consequence("d.5", "returns are stationary and α-mixing", ("f.7", "g.1"), found)


def assess(
    model: MatrixProcess, delta: float, exponents: list[float | None]
) -> dict[str, Condition]:
    """Return every condition by its label, given the moment exponents of degrees 1 to 5."""
    norms, moments = EigenNorms(model.A, model.B), has_moments(model)
    found: dict[str, Condition] = {}
    for group in (  # Generators, so that each group sees the ones before it.
        _noise(model),
        _stability(model, exponents, moments),
        _parameter_space(model, delta, norms, moments),
        _drift(model),
        _jumps(model, norms, found),
        _implied(found, exponents),
    ):
        found.update({condition.label: condition for condition in group})
    return dict(sorted(found.items()))
