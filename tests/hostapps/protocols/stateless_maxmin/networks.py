"""Small scenarios for the stateless-maxmin tests."""

from topologies.model.scenario import Scenario


def link(a, b, capacity, **keys):
    return {"between": (a, b), "capacity": capacity, "delay": "1ms"} | keys


def session(name, source, *receivers, **keys):
    entries = [{"host": entry} if isinstance(entry, str) else entry for entry in receivers]
    return {"name": name, "source": source, "delivery": "multirate", "receivers": entries} | keys


def scenario(links, sessions, tuning="auto", **keys):
    protocol = {"name": "stateless-maxmin", "tuning": tuning}
    return Scenario(links=links, sessions=sessions, protocol=protocol, **{"duration": "6s"} | keys)


def line(*capacities, **keys):
    """Links from n0 to n1 to n2 and so on."""
    return [link(f"n{i}", f"n{i + 1}", rate, **keys) for i, rate in enumerate(capacities)]


def by_host(rates):
    return {host: rate for (_, host), rate in rates.items()}
