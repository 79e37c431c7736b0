"""Each paper's experiments, claims and figures."""

from emulation.reproduction.papers import cui, kar, sarkar, shapiro, yousefizadeh

PAPERS = [cui.PAPER, kar.PAPER, shapiro.PAPER, sarkar.PAPER, yousefizadeh.PAPER]
