"""The user's mapping from one record to changes: a jq program, or a Python function."""

import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any

import jq
import msgspec

from streamdiv.schema.errors import Rejected, StreamdivError, show

# So that a program that never ends is rejected before it fills the memory.
MOST_CHANGES = 10_000

_VARIABLES = ("key", "topic", "time", "headers")
_JQ_FAULT = re.compile(r"jq: error: (.*?) at <top-level>, line (\d+)", re.DOTALL)
# Only a program with one of these words can give outputs without end. `limit` makes a short one a third slower.
_MAY_NOT_END = re.compile(r"\b(def|range|recurse|repeat|while)\b")
_LONGEST_CAUSE = 500
_SEVERAL = (list, tuple, Iterator)


class Event(msgspec.Struct, gc=False):
    """A decoded record, as a mapping sees it. `time` is in epoch seconds."""

    value: Any
    key: Any
    topic: str | None
    time: float | None
    headers: dict[str, str | None]


# What a mapping gives for one event, still unchecked.
Outputs = list[Any] | Rejected


def _plain(value: Any) -> Any:
    """NumPy's values are taken as the Python API takes them."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"{type(value).__name__} is not a JSON value")
    return value.tolist()


to_json = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number").encode
_from_json = msgspec.json.Decoder().decode


class Program:
    """A jq program. `place` names one of its lines, counted from 1, for an error message."""

    def __init__(self, program: str, place: Callable[[int], str]) -> None:
        try:
            # By itself first, so that a fault is described in the user's own terms.
            jq.compile(program, args=dict.fromkeys(_VARIABLES))
            # Only the variables that it mentions are decoded and handed over.
            self.uses = tuple(name for name in _VARIABLES if f"${name}" in program)
            bound = "".join(f".[{at}] as ${name} | " for at, name in enumerate(self.uses, 1))
            bound += ".[0] | " if self.uses else ""
            outputs = f"limit({MOST_CHANGES + 1}; {program}\n)" if _MAY_NOT_END.search(program) else f"{program}\n"
            # The jq package hands numbers over as doubles, which spoils long ids. `tojson` writes them as they came.
            self._run = jq.compile(f"map({bound}[{outputs}]) | tojson").input_text
        except ValueError as error:
            fault = _JQ_FAULT.search(str(error))
            cause, line = (fault[1], int(fault[2])) if fault else (str(error).partition("\n")[0], 1)
            lines = program.rstrip().split("\n")
            line = min(line, len(lines))
            raise StreamdivError(f"{place(line)}: {cause}, in {show(lines[line - 1].strip())}") from None

    def run(self, events: Sequence[Event]) -> Iterable[Outputs]:
        """All in one call, which is faster, and only if that fails one by one."""
        given = list(map(attrgetter("value", *self.uses), events))
        try:
            outputs: list[Outputs] = _from_json(self._run(to_json(given).decode()).first())
        except (StopIteration, ValueError, TypeError, msgspec.DecodeError, RecursionError) as error:
            if len(events) > 1:
                return (each for event in events for each in self.run([event]))
            halted = isinstance(error, StopIteration)
            return [Rejected("the map halted" if halted else f"the map failed: {str(error)[:_LONGEST_CAUSE]}")]
        return outputs


class Function:
    """`module:name`. The module may also lie in `folder`, which is the config file's, or in the current one."""

    uses = _VARIABLES

    def __init__(self, name: str, folder: Path, place: str) -> None:
        self._name = name
        module, _, attribute = name.partition(":")
        sys.path += [each for each in (str(folder.resolve()), str(Path.cwd())) if each not in sys.path]
        try:
            function: Any = import_module(module)
            for part in attribute.split("."):
                function = getattr(function, part)
        except (Exception, SystemExit) as error:
            raise StreamdivError(f"{place}: {name} cannot be loaded: {_describe(error)}") from None
        if not callable(function):
            raise StreamdivError(f"{place}: {name} is {show(function)}, not a function")
        self._function = function

    def run(self, events: Sequence[Event]) -> Iterable[Outputs]:
        """The function is called only as the outputs are taken."""
        return map(self._call, events)

    def _call(self, event: Event) -> Outputs:
        try:
            given = self._function(event)
            if type(given) is dict:
                return [given]
            return list(islice(given, MOST_CHANGES + 1)) if isinstance(given, _SEVERAL) else [given]
        except (Exception, SystemExit) as error:
            return Rejected(f"{self._name} failed: {_describe(error)}")


def _describe(error: BaseException) -> str:
    """The error, and the last line of the user's code that it came through."""
    ours = (__file__, import_module.__code__.co_filename, "<frozen")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error)[:_LONGEST_CAUSE]}{where}"
