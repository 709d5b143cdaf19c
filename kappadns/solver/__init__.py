"""The DNS engine: compiled kernels, and the decomposition that feeds them."""
