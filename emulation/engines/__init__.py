"""The two engines, `sim` and `mininet`, and what they share."""
