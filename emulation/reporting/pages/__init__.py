"""The HTML reports.

Modules:
    run          The report of one run.
    comparison   The report of several runs.
    page         Packs sections, charts and scripts into one file.
    html         A `Display` that writes HTML, which notebooks use too.
"""
