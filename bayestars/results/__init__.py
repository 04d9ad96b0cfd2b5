"""The result of a fit: its tables, its storage, its plots and its report."""
