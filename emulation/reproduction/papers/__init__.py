"""Each paper's experiments, claims and figures. Cui's are in three files, for their length."""

from emulation.reproduction.papers import cui, kar, sarkar, shapiro, yousefizadeh

PAPERS = [cui.PAPER, kar.PAPER, shapiro.PAPER, sarkar.PAPER, yousefizadeh.PAPER]
