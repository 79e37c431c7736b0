"""Charts as Matplotlib figures, for papers."""
