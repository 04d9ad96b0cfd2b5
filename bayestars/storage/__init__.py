"""A fit on disk, and in other software's formats."""
