"""The monotone system that joins one prior to one measurement, and the run on it."""
