"""Five speeds, each against its baseline in the same run. See docs/reference/performance.md.

python -m tests.benchmarks.speed [start] [router] [line] [solve] [sim]
"""
