"""Seeded networks with members placed. The same arguments give the same scenario everywhere."""

from topologies.generators._kinds import KINDS, generate
from topologies.generators._placement import place_members
from topologies.generators._random import random_scenario

__all__ = ["KINDS", "generate", "place_members", "random_scenario"]
