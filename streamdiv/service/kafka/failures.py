"""Which errors are worth a retry, and how to word them."""

from aiokafka import errors

# A TimeoutError is an OSError.
TRANSIENT = (errors.KafkaError, OSError)
FORBIDDEN = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)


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
