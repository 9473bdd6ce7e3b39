"""The compiled kernels of fastmucogarch: arrays and scalars in, arrays and status codes out.

Nothing here checks its input or is public. Symmetric matrices are *packed* where they are stored
as vectors: the upper triangle row by row, which is the order of vech.
"""
