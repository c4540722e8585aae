"""The ℓ1 problem itself: its data term, its duality gap, and the loops over its vectors."""
