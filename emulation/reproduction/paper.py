"""One paper's claims and figures."""

from collections.abc import Sequence
from dataclasses import dataclass

from emulation.reproduction.claims import Claim
from emulation.reproduction.drawing import Drawing


@dataclass(frozen=True)
class Paper:
    author: str
    protocol: str
    citation: str
    claims: Sequence[Claim]
    drawings: Sequence[Drawing]
    not_covered: str
