"""Results for people: the HTML report, figures for papers, and tables for any display.

A *chart* is the data of a plot, with no drawing code. A *figure* is a Matplotlib picture, and a
*page* is an HTML file. Figures and pages draw the same charts:

    saved run ──► charts ──┬──► figures ──► PNG, SVG, PDF
                           └──► pages, with assets ──► report.html
    summary ──► text ──► the terminal, a page or a notebook

Modules and folders:
    writing    `report` and `Report`: chooses what to draw, and saves the files.
    scores     A run in a few numbers: its worst error, delay, loss and so on.
    notebook   What a result displays as in a notebook.
    charts/    Curves through time and the network's layout, computed from a run's samples.
    figures/   Draws charts with Matplotlib.
    pages/     Puts charts and text into one HTML file.
    assets/    That file's template, styles and scripts. `main.js` has a map of the scripts.
    text/      Lines and tables.
"""
