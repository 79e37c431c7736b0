"""Limits on input, which docs/reference/limits.md lists for users.

A limit with no reason of its own is a round number far above real use. It turns a mistake, such
as naming the wrong file, into a quick refusal where there would be a long wait or no memory left.
"""

MAX_FILE_BYTES = 32 * 2**20
MAX_SEPARATORS = 4_000_000
"""Line ends, commas and XML tags in a file. They are quick to count, and bound a parser's work."""
MAX_NESTING = 32
"""Nested data is walked by recursion, which must stay well within Python's stack."""
TOO_DEEP = f"nested more than {MAX_NESTING} levels deep"
MAX_ALIASED_VALUES = 1_000_000
"""How many values a file's YAML aliases may stand for. Aliases of aliases grow exponentially."""
MAX_ATTRIBUTES = 1000
"""Columns of a link list, or keys of a GraphML file. Each is looked at for every link."""
MAX_NAME_CHARACTERS = 1000
MAX_SETTING_KEY_CHARACTERS = 4000
"""Has room for a key that holds two names of the greatest length."""
MAX_SCRIPT_S = 60
"""How long a Mininet script may run before it is taken to hang."""

MAX_NODES = 300_000
MAX_LINKS = 500_000
MAX_RECEIVERS = 200_000
MAX_EVENTS = 100_000
"""Also the limit on flows of cross traffic, and on TCP flows."""
MAX_DURATION_S = 7 * 24 * 3600
MAX_HOPS = 255
"""The most links on a route, which is the largest TTL of an IP packet."""
MAX_SESSIONS = 65_535
"""Packets number their session in two bytes."""
MAX_LAYERS = 255
"""Packets number their layer in one byte."""
MIN_FRAME_BYTES = 128
"""Leaves room for the headers of Ethernet, IP, UDP and the stream."""
MAX_FRAME_BYTES = 9014
"""A jumbo frame: an MTU of 9000 bytes, and the Ethernet header."""
MAX_TRACE_STEPS = 200_000
"""Over five hours of a Mahimahi trace. A saved scenario holds every step."""
MAX_SAVED_STEPS = 500_000
"""The steps of all traces together. At 60 bytes each, they fit in `MAX_FILE_BYTES` when saved."""
