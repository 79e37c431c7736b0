"""The capacity that a label on a network map states, such as `OC-192c` or `Peering, 2x10 Gbps`."""

import re

_RATE = re.compile(
    r"(?<![\w.,])(\d{1,6}(?:[.,]\d{1,2}|\.\d{3})?)(?:\s?-\s?[\d.]{1,9})?\s?"
    r"([kmgt])(?:bps|bits?|b/s|b|ig|ige|be|e)?\b",
    re.IGNORECASE,
)
"""A number or a range, and a prefix with any usual ending: `10 Gbps`, `1-10G`, `10GE`."""
_CARRIER = re.compile(r"\b(OC|STM)[- ]?(\d{1,3})c?\b", re.IGNORECASE)
_MULTIPLIER = re.compile(r"\b(\d{1,3})\s?[x×*]\s?", re.IGNORECASE)
_MBIT_PER_PREFIX = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MBIT_PER_CARRIER_LEVEL = {"oc": 51.84, "stm": 155.52}
"""SONET's OC-n and SDH's STM-n have n times these line rates."""
_NAMED_MBPS = {
    r"(T|DS)-?1": 1.544,
    r"(T|DS)-?3": 44.736,
    r"E-?1": 2.048,
    r"E-?3": 34.368,
    r"(?i:fast ethernet)|FE": 100.0,
    r"(?i:gigabit ethernet|gige|gbe)|GE": 1000.0,
}
"""The line rates of the T- and E-carriers, and of Ethernet."""


def parse_speed_label_mbps(label: str) -> float | None:
    """The capacity in a label, or None if it states none. Of a range, it is the lower end."""
    multiplier = _MULTIPLIER.search(label)
    count = int(multiplier[1]) if multiplier else 1
    label = _MULTIPLIER.sub(" ", label)
    if rate := _RATE.search(label):
        each_mbps = float(rate[1].replace(",", ".")) * _MBIT_PER_PREFIX[rate[2].lower()]
    elif carrier := _CARRIER.search(label):
        each_mbps = int(carrier[2]) * _MBIT_PER_CARRIER_LEVEL[carrier[1].lower()]
    else:
        each_mbps = next(
            (v for k, v in _NAMED_MBPS.items() if re.search(rf"\b({k})\b", label)), 0.0
        )
    return round(count * each_mbps, 6) or None
