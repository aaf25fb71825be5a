"""The earliest exit and the settling time of a set of starts."""

__all__: list[str] = []
