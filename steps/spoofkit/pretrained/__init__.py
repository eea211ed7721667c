"""The table of published models, and fetching, caching and importing them."""

__all__: list[str] = []
