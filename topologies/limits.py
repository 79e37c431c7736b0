"""Limits on what is read, far above real use. Past one comes a quick refusal."""

MAX_FILE_BYTES = 32 * 2**20
MAX_SEPARATORS = 4_000_000
"""Line ends, commas and tags: they can be counted at once, and bound the work of parsing."""
MAX_NESTING = 32
MAX_ALIASED_VALUES = 1_000_000
"""How many values all of a file's YAML aliases may stand for."""
MAX_ATTRIBUTES = 1000
"""Columns of a link list, or keys of a GraphML file."""
MAX_NAME_CHARACTERS = 1000
MAX_SETTING_KEY_CHARACTERS = 4000
MAX_SCRIPT_S = 60

MAX_NODES = 300_000
MAX_LINKS = 500_000
MAX_RECEIVERS = 200_000
MAX_EVENTS = 100_000
"""And as many flows of cross traffic, and of TCP."""
MAX_DURATION_S = 7 * 24 * 3600
MAX_HOPS = 255
"""The largest TTL."""
MAX_SESSIONS = 65_535
MAX_LAYERS = 255
"""Packets number their session in two bytes and their layer in one."""
