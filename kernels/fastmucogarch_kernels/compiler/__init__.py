"""How kernels are compiled and cached. This rests on private interfaces of Numba.

Where one of those has changed, Numba's own compiler or cache takes over, and the logger
`fastmucogarch_kernels` says so at the level INFO. Other functions in the process are not affected.
"""
