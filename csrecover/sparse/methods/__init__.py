"""DPPM on the orthant, the baselines SPG and FISTA, and the driver that they share."""
