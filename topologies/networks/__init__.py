"""Networks from other tools' files and objects.

    file, Topo or graph ──formats/──► RawNetwork ──cleanup.py──► Network

`recognition.py` chooses the reader, and `reading.py` takes a source through both steps.
"""
