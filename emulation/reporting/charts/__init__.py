"""What is drawn, as plain data. Figures and pages both draw from it."""
