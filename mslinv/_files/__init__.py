"""Reading and writing files.

Each format module turns bytes into named fields and back; `records` turns fields into the library's types.
"""

from .api import load, save_data, save_result

__all__ = ["load", "save_data", "save_result"]
