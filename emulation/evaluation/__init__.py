"""`faircast evaluate`: protocols on a standard suite of cases, summed up in one scorecard.

A *case* is a bundled scenario of the suite. An *entry* is one case with one protocol, and a row of
the scorecard. A *score* is a number that describes one run; lower is better.

An evaluation is a sweep whose points are its entries, so it can resume and run in parallel:

    suite ──► sweeping ──► scores ──► scorecard ──► text, page

Modules:
    evaluating   `evaluate` and `Evaluation`, and the files that they save.
    suite        The cases, and how each is adapted to a protocol or skipped.
    scores       One run's scores.
    scorecard    Each entry's median and worst scores over the seeds.
    text, page   The scorecard as tables, and as an HTML file.
"""
