"""A paper's tables and figures."""
