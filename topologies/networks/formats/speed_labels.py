"""The capacity that a label on a network map states, such as `OC-192c` or `Peering, 2x10 Gbps`."""

import re

_RATE = re.compile(
    r"(?<![\w.,])(\d{1,6}(?:[.,]\d{1,2}|\.\d{3})?)(?:\s?-\s?[\d.]{1,9})?\s?"
    r"([kmgt])(?:bps|bits?|b/s|b|ig|ige|be|e)?\b",
    re.IGNORECASE,
)
_CARRIER = re.compile(r"\b(OC|STM)[- ]?(\d{1,3})c?\b", re.IGNORECASE)
_TIMES = re.compile(r"\b(\d{1,3})\s?[x×*]\s?", re.IGNORECASE)
_MBIT_PER_PREFIX = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MBIT_PER_CARRIER_LEVEL = {"oc": 51.84, "stm": 155.52}
_NAMED_MBPS = {
    r"(T|DS)-?1": 1.544,
    r"(T|DS)-?3": 44.736,
    r"E-?1": 2.048,
    r"E-?3": 34.368,
    r"(?i:fast ethernet)|FE": 100.0,
    r"(?i:gigabit ethernet|gige|gbe)|GE": 1000.0,
}


def labelled_mbps(label: str) -> float | None:
    """Of a range such as `1-10 Gbps`, the lower end."""
    times = _TIMES.search(label)
    count = int(times[1]) if times else 1
    label = _TIMES.sub(" ", label)
    if rate := _RATE.search(label):
        each = float(rate[1].replace(",", ".")) * _MBIT_PER_PREFIX[rate[2].lower()]
    elif carrier := _CARRIER.search(label):
        each = int(carrier[2]) * _MBIT_PER_CARRIER_LEVEL[carrier[1].lower()]
    else:
        each = next((v for k, v in _NAMED_MBPS.items() if re.search(rf"\b({k})\b", label)), 0.0)
    return round(count * each, 6) or None
