"""Networks from other tools' files and objects, and back out as a Mininet script."""
