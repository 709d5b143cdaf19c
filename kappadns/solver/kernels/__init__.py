"""Compiled code. It knows nothing of files, and takes only type names from elsewhere.

The compile cache is keyed on the contents of this folder, so that rule keeps the cache honest.
"""
