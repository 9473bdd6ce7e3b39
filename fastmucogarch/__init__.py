"""The multivariate COGARCH(1,1) process: simulation, moments, estimation and forecasts."""

import lazy_loader

# The public names are those of `__init__.pyi`. Each loads on first use, so that importing the
# package, or asking for --help, starts neither Numba nor pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
