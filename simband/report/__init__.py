"""Figures, tables and exports. All are made from stored results alone."""
