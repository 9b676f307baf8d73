"""Users' files, frames and arrays in; checked intervals out."""

from pescrow.tables.arrays import Reading, read_arrays

__all__ = ["Reading", "read_arrays"]
