"""From an engine's samples to a run folder, and from a run folder to DataFrames.

    during a run   `collector` appends the samples to the CSV files of `tables`, in a `folder`;
                   `progress` and `live_rates` show them
    at its end     `samples` reads them back; `phases` and `probes` set them against the optimum
                   and the true capacities; `summary` gathers that for summary.json
    later          `saved_run` opens a folder, once `validation` has checked it

docs/reference/results.md defines the files and the figures.
"""
