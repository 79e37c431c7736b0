"""Says why a script failed, and how to mend the faults that are common in old scripts."""

import re
import shlex
import traceback
from pathlib import Path

_PRINT_STATEMENT = re.compile(r"(^|[:;])\s*print(\s+[^\s(=]|\s*[\"'>])")
_PYTHON_2_SYNTAX = re.compile(
    r"^\s*exec\s+[^\s(=]|^\s*except\s+[\w.]+\s*,|^\s*raise\s+\w+\s*,|<>|`|\b\d+L\b|\bur['\"]"
    r"|\b0\d+\b"
)
_PYTHON_2_NAME = re.compile(
    r"'(xrange|raw_input|unicode|basestring|long|execfile|iteritems|itervalues|iterkeys|has_key"
    r"|ConfigParser|cPickle|urllib2|Queue|commands)'"
)
_IS_PYTHON_2 = "the script is Python 2, and faircast runs Python 3"


def describe_fault(error: BaseException, script: str, output: str) -> tuple[str, int | None]:
    """The cause to report for an exception, and the line of `script` that it belongs to.

    `output` is the end of what the script printed.
    """
    frames = traceback.extract_tb(error.__traceback__)
    line = next((frame.lineno for frame in reversed(frames) if frame.filename == script), None)
    fault, file, text = f"{type(error).__name__}: {error}", frames[-1].filename, frames[-1].line
    if isinstance(error, SyntaxError):
        fault, file, text = f"SyntaxError: {error.msg}", error.filename or script, error.text
        if file == script:
            line = error.lineno
        else:
            fault += f", in line {error.lineno} of {Path(file).name}"
    if isinstance(error, SystemExit) and output.strip():
        printed = "".join(filter(str.isprintable, " ".join(output.split())))
        return f'the script exited, after it printed "{printed}"', line
    if isinstance(error, EOFError):
        return "the script asks for typed input, which faircast cannot give it", line
    return _advice(error, fault, file, text or "") or f"the script failed: {fault}", line


def _advice(error: BaseException, fault: str, file: str, text: str) -> str | None:
    """The cause with its cure, if the fault is one of Python 2. `text` is the line at fault."""
    command = (
        f"convert it with `2to3 -w {shlex.quote(file)}`, which keeps a .bak copy (if there is no "
        "2to3, `pip install fissix` and use `python -m fissix` in its place)"
    )
    # `print >>file, x` is valid Python 3, and fails only when it runs.
    is_syntax = isinstance(error, SyntaxError)
    if _PRINT_STATEMENT.search(text) and (is_syntax or ">>" in fault):
        return f'{_IS_PYTHON_2}: write each `print "text"` as `print("text")`, or {command}'
    if isinstance(error, TabError):
        return f"{_IS_PYTHON_2}: it indents with both tabs and spaces; make each tab 8 spaces"
    is_name = isinstance(error, NameError | AttributeError | ImportError)
    if (is_syntax and _PYTHON_2_SYNTAX.search(text)) or (is_name and _PYTHON_2_NAME.search(fault)):
        return f"{_IS_PYTHON_2} ({fault}); {command}"
    if "'float' object cannot be interpreted as an integer" in fault:
        return f"the script failed: {fault}; if it is Python 2, its `/` must become `//`"
    return None
