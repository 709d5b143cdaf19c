"""What can go wrong with a layer."""


class LayerError(ValueError):
    """A layer, law or table cannot be used. The message gives the cause and a remedy."""


class UnresolvedError(LayerError):
    """The requested mode could not be found or resolved."""
