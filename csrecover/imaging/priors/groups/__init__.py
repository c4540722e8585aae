"""Groups of similar patches, beside the frame."""
