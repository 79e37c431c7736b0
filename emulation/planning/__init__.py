"""From what a user named to a deployment that an engine can run."""
