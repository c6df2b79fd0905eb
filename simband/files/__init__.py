"""The files that simband reads and writes."""
