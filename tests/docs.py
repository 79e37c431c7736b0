"""The examples in the manual, for tests to run."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def python_blocks(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
