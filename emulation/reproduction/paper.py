"""One paper's claims and figures."""

from collections.abc import Sequence
from dataclasses import dataclass

from emulation.reproduction.claims import Claim
from emulation.reproduction.drawing import PaperFigure


@dataclass(frozen=True)
class Paper:
    """All that `reproduce` checks and draws for one paper."""

    author: str
    """The first author in lower case, which names the paper in commands and in paths."""
    protocol: str
    citation: str
    claims: Sequence[Claim]
    figures: Sequence[PaperFigure]
    not_covered: str
    """The paper's results that no claim checks, as shown below its table."""
