"""How good an estimator or a forecast is: bootstraps, studies, backtests and diagnostics."""
