"""A second import path for the Scapy layers of `packets.py`, kept for programs that use it."""

from hostapps.protocols.stateless_maxmin.packets import (
    AnswerPacket,
    QueryPacket,
    RatePacket,
    Saturation,
)

__all__ = ["AnswerPacket", "QueryPacket", "RatePacket", "Saturation"]
