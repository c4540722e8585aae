"""Working sets of columns, for an A whose entries are known."""
