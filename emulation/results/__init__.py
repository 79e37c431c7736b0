"""From an engine's samples to a run folder, and from a run folder to frames and a plot."""
