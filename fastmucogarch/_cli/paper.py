"""The Monte Carlo study of do Rêgo Sousa and Stelzer's paper, beside their own figures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import presets
from .._api.study import study
from .._core.files import PathLike
from .._core.html import html_table, write_csv
from .._engine.study import require_free
from .._engine.study_results import Study, write_page, write_section

# The design of the paper's study.
SIZES, LAGS = (1_000, 10_000, 100_000), (2, 5, 10)
_ONE_STEP = {"weighting": "identity", "scale": 1}
_WEIGHTINGS = {
    "1 step": _ONE_STEP,
    "basicCOV": {"weighting": "basic"},
    "fullCOV": {"weighting": "truncated", "bandwidth": 10},
    "diagCOV": {"weighting": "diagonal"},
}
# The paper's table for SAP and Siemens, in thousandths and in the order of θ.
_PRINTED_BIAS = {
    "1 step": (-24, 16, 86, 164, 10, -85, -81, 91, 147, 136),
    "basicCOV": (-94, -26, 120, 170, 14, -76, -77, 129, 148, 157),
    "fullCOV": (-55, 40, 121, 151, -43, -91, -162, 248, 176, 315),
    "diagCOV": (-73, -34, 100, 169, 31, -72, -58, 83, 148, 137),
}
_PRINTED_STD = {
    "1 step": (101, 123, 88, 109, 80, 73, 72, 112, 93, 91),
    "basicCOV": (84, 112, 86, 108, 91, 81, 85, 113, 101, 103),
    "fullCOV": (207, 261, 169, 193, 402, 398, 650, 909, 645, 1137),
    "diagCOV": (100, 112, 93, 110, 67, 65, 62, 168, 139, 126),
}
_TITLES = {
    "example1": "Example 1",
    "example2": "Example 2",
    "sap_siemens": "SAP and Siemens, at Δ = 0.1 (the paper gives no step)",
}


def run_paper(
    out: PathLike, plots: bool, sizes: Any = SIZES, lags: Any = LAGS, **options: Any
) -> str:
    """Run all three studies into a folder, write the report, and return the main tables as text."""
    out = Path(out)
    if not (out / "example1").is_dir():
        require_free(out)
    studies = run_examples(out, sizes, lags, **options)
    studies["sap_siemens"] = study(
        presets.sap_siemens(), sizes=12_135, lags=15, estimators=_WEIGHTINGS, scheme="euler",
        out=out / "sap_siemens", **options,
    )  # fmt: skip
    comparison, caption = _comparison(studies["sap_siemens"]), "Beside the paper's table"
    write_csv(comparison, out / "comparison.csv")
    sections = [
        write_section(studies[name], out / name, title, plots) for name, title in _TITLES.items()
    ]
    write_page(out, "The paper's Monte Carlo study", [*sections, html_table(caption, comparison)])
    tables = {
        **{title: studies[name].overview for name, title in _TITLES.items()},
        caption: comparison,
    }
    return "\n\n".join(
        f"{title}\n{table.to_string(float_format='{:.3f}'.format)}"
        for title, table in tables.items()
    )


def run_examples(
    out: Path | None, sizes: Any = SIZES, lags: Any = LAGS, **options: Any
) -> dict[str, Study]:
    """Run Examples 1 and 2. With Δ = 0.1, ten substeps are the paper's Euler step of 0.01."""
    return {
        name: study(
            getattr(presets, name)(), sizes=sizes, lags=lags, estimators={"1 step": _ONE_STEP},
            scheme="euler", out=out and out / name, **options,
        )
        for name in ("example1", "example2")
    }  # fmt: skip


def _comparison(ours: Study) -> pd.DataFrame:
    rows = {}
    for name, printed in (("bias", _PRINTED_BIAS), ("std", _PRINTED_STD)):
        table = getattr(ours, name).droplevel(["n", "lags"])
        for label, values in printed.items():
            rows[name, label, "here"] = table.loc[label].to_numpy()
            rows[name, label, "paper"] = np.divide(values, 1000)
    index = pd.MultiIndex.from_tuples(rows, names=["statistic", "estimator", "source"])
    return pd.DataFrame(list(rows.values()), index=index, columns=ours.bias.columns)
