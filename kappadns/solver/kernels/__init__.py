"""Compiled code. It knows nothing of MPI or files, and imports nothing outside this package.

The compile cache is keyed on the contents of this folder, so that rule keeps the cache honest.
"""
