"""Pictures of any size: in one piece, in tiles on all cores, or as a Dask graph."""
