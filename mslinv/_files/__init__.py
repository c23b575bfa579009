"""`load` and the savers: they choose a format, and ask each kind of data for its fields."""

from .api import load, save_data, save_result

__all__ = ["load", "save_data", "save_result"]
