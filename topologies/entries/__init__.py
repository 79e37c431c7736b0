"""The entries of a scenario, such as a link or a session. Each checks its own values."""
