"""Five speeds, each against its baseline in the same run. docs/performance.md has the methods.

python -m tests.benchmarks.speed [start] [router] [line] [solve] [sim]
"""
