"""Results as CSV, MATLAB files and TeX tables."""
