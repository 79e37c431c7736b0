"""What `check` read, in words."""

from emulation.screen import Display, JsonObject, counted


def show_check(found: JsonObject, display: Display) -> None:
    """Show the kind of file, the size of its network and sessions, and all its notes."""
    display.line(f"{found['kind']} {found['name']}", lead="OK: ", style="bold green")
    network = f"{counted(found['nodes'], 'node')}, {counted(found['links'], 'link')}"
    if found["links"]:
        ends_mbps = dict.fromkeys([found["lowest_capacity_mbps"], found["highest_capacity_mbps"]])
        network += f" of {' to '.join(f'{mbps:,.10g}' for mbps in ends_mbps)} Mbit/s"
    display.line(network)
    if found["kind"] == "scenario":
        counts = {
            "session": found["sessions"],
            "receiver": found["receivers"],
            "phase": found["phases"],
        }
        display.line(", ".join(counted(count or 0, noun) for noun, count in counts.items()))
        display.line(f"protocol {found['protocol']}, objective {found['objective']}")
    display.notes(found["notes"], limit=None)
