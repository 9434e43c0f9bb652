"""Run the command: report each step, and keep the results only if all succeed."""

from __future__ import annotations

import io
import json
import platform
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ._arguments import make_parser
from ._inputs import read_inputs
from ._results import write_activities, write_report, write_validation

_LIBRARIES = "sklearn-ladmpsap scikit-learn numpy scipy pandas matplotlib anndata"
# The library's messages give their cures in Python. These are the command's.
_OPTIONS = {
    "counts=True": "--counts yes",
    "counts=False": "--counts no",
    "numpy.log2(": "--log",
    "NonnegativeMatrixCompleter": "--impute",
    "groups=": "--groups COLUMN",
    "heading as genes": "--genes COLUMN",
    "kind of identifier": "--genes FILE, which maps the table's ids to symbols",
    "str.upper": "--ignore-case",
    "the file's encoding": "--encoding NAME",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``ladmpsap-pathways``. On an error, exit with its message and status 1."""
    args = make_parser().parse_intermixed_args(arguments)
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # A terminal may lack a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    log = _Log()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = log.warn
            _run(args, log)
    except (OSError, ValueError, MemoryError, ImportError) as error:
        sys.exit(f"Error: {_with_options(str(error) or type(error).__name__)}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. No results were written.")


class _Log:
    """Prints the progress, the decisions and the warnings, and keeps the last two."""

    def __init__(self) -> None:
        self.decisions: list[str] = []
        self.warnings: list[str] = []
        self._start = time.monotonic()

    def step(self, text: str) -> None:
        print(f"[{time.monotonic() - self._start:4.0f} s] {text}", flush=True)

    def say(self, text: str) -> None:
        self.decisions.append(text)
        print(text, flush=True)

    def warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        # The report and each heat map prepare X, and would each warn of it.
        if (text := _with_options(str(message))) not in self.warnings:
            self.warnings.append(text)
            print(f"Warning: {text}", file=sys.stderr, flush=True)


def _with_options(message: str) -> str:
    options = [option for words, option in _OPTIONS.items() if words in message]
    return f"{message} (Here: {'; '.join(options)}.)" if options else message


def _run(args: Namespace, log: _Log) -> None:
    log.step("Reading the files")
    inputs = read_inputs(args, log.say)
    steps = [
        ("Testing the sets", write_report, True),
        ("Scoring the samples", write_activities, args.activities),
        ("Cross-validating", write_validation, args.cross_validate),
    ]
    with _staged(args.out) as folder:
        for text, write, wanted in steps:
            if wanted:
                log.step(text)
                write(inputs, folder, log.say)
        files = sorted(path.name for path in folder.iterdir())
        record = {
            "versions": dict(_versions()),
            "settings": vars(args),
            "decisions": log.decisions,
            "warnings": log.warnings,
            "files": files,
        }
        text = json.dumps(record, indent=2, default=str)
        (folder / "settings.json").write_text(f"{text}\n")
    log.step(f"Saved {', '.join(files)} and settings.json in {args.out}")


@contextmanager
def _staged(out: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move into ``out`` unless there is an error."""
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(prefix=".unfinished-", dir=out) as folder:
            yield Path(folder)
            for path in sorted(Path(folder).iterdir()):
                path.replace(out / path.name)
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()


def _versions() -> Iterator[tuple[str, str]]:
    yield "python", platform.python_version()
    for name in _LIBRARIES.split():
        with suppress(PackageNotFoundError):
            yield name, version(name)
