"""The `robust-ldp` command: one thin file per subcommand.

Nothing slow is imported at the top, as Ctrl-C prints a traceback until `main` has begun.
"""

import sys

_INTERRUPTED = 130


def main() -> None:
    try:
        from .program import run

        run()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except (ImportError, RuntimeError) as error:
        # A compiled module, or a class that is being defined, wraps the interrupt in one of these.
        cause: BaseException | None = error
        while isinstance(cause, ImportError | RuntimeError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, KeyboardInterrupt):
            sys.exit(_INTERRUPTED)
        raise


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .program import app

    return app
