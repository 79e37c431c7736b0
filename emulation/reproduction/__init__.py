"""The papers' tables and figures, run again. `papers/` holds the claims, one file for each."""
