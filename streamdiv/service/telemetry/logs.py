"""Logs go to stderr: JSON lines, or readable text on a terminal. Libraries' logs take the same way."""

import logging
import sys

import structlog
from aiohttp.http import HttpProcessingError
from structlog.typing import EventDict, Processor, WrappedLogger

from streamdiv.service.config.options import LogOptions


def configure_logs(options: LogOptions) -> None:
    text = options.format == "text" or (options.format == "auto" and sys.stderr.isatty())
    stamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False) if text else structlog.processors.TimeStamper("iso")
    common: list[Processor] = [structlog.processors.add_log_level, stamp]
    # Tracebacks never show local variables, which could hold secrets.
    console = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback, sort_keys=False
    )
    render: list[Processor] = (
        [_escape, console] if text else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        formatter(
            foreign_pre_chain=[*common, structlog.stdlib.add_logger_name],
            processors=[formatter.remove_processors_meta, *render],
        )
    )
    level = logging.getLevelNamesMapping()[options.level.upper()]
    # Libraries stay at warnings: below that they flood, and may print credentials.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    logging.getLogger("aiohttp.server").addFilter(_is_not_a_bad_request)
    own = logging.getLogger("streamdiv")
    own.setLevel(level)
    structlog.configure(
        processors=[*common, formatter.wrap_for_formatter],
        logger_factory=lambda *_: own,
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )


def _is_not_a_bad_request(record: logging.LogRecord) -> bool:
    """The HTTP parser's errors quote the line at fault, which may hold the token. The client gets its 400 anyway."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _escape(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    """Keep users' text from forging a line or steering the terminal."""
    for name, value in event.items():
        if isinstance(value, str) and not value.isprintable() and name != "exception":
            event[name] = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in value)
    return event
