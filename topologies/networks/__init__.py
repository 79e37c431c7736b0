"""Networks from other tools' files and objects.

    file, Topo or graph ──formats/──► RawNetwork ──cleanup.py──► Network

`reading.py` chooses the reader, and takes a source through both steps.
"""
