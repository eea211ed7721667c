"""Fitting a model to a user's source. Start at `adapting`."""

__all__: list[str] = []
