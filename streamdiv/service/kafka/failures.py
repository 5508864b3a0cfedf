"""Which errors are worth a retry, how to retry them and how to word them."""

from collections.abc import Awaitable, Callable

from aiokafka import errors

from streamdiv.service.runtime.backoff import Backoff

# A TimeoutError is an OSError.
TRANSIENT = (errors.KafkaError, OSError)
FORBIDDEN = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)


async def keep_running(work: Callable[[], Awaitable[None]], failed: Callable[[str], None] = lambda _: None) -> None:
    """Start `work` again, after a pause, whenever it returns or has a transient error. `failed` is told the cause."""
    backoff = Backoff()
    while True:
        try:
            await work()
        except TRANSIENT as error:
            failed(describe(error))
        await backoff.pause()


def describe(error: BaseException) -> str:
    """The error, and what the brokers last said, which clients.py adds to it as a note."""
    return "; ".join(dict.fromkeys([_summary(error), *getattr(error, "__notes__", ())]))


def _summary(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return str(error) or "no answer in time"
    if isinstance(error, errors.NodeNotReadyError):
        return "a broker cannot be reached"
    if error.__cause__ and type(error) is errors.KafkaError:
        return _summary(error.__cause__)
    return str(error) or type(error).__name__
