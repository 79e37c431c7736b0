"""Limits on what is read, far above real use. Past one comes a quick refusal."""

MAX_FILE_BYTES = 32 * 2**20
MAX_NESTING = 32
MAX_ALIASED_VALUES = 1_000_000
"""How many values all of a file's YAML aliases may stand for."""
MAX_NAME_CHARACTERS = 1000
MAX_HOPS = 255
"""The largest TTL."""
MAX_SESSIONS = 65_535
MAX_LAYERS = 255
"""Packets number their session in two bytes and their layer in one."""
MAX_SCRIPT_S = 60
