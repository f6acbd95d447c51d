"""The errors that a user can meet. Each message names the place and the cause, and is shown without a traceback."""


class SubpennyError(Exception):
    status = 2
    """The command line's exit status."""


class BadFile(SubpennyError):
    """A file that cannot be read, or does not follow its format."""

    def __init__(self, name: str, line: int | None, cause: str) -> None:
        super().__init__(name, line, cause)
        self.name, self.line, self.cause = name, line, cause

    def __str__(self) -> str:
        return f"{self.name}: {self.cause}" if self.line is None else f"{self.name}:{self.line}: {self.cause}"


class BadUsage(SubpennyError):
    """Options or arguments that make no sense together, or that an engine cannot honour."""


class MissingTool(SubpennyError):
    """A compiler, simulator or other tool is absent. The message says what to install."""


class Failure(SubpennyError):
    """The input was good and the work was begun, but its result is wrong or missing: timing is not met, say."""

    status = 1


class RunFailure(Failure):
    """A run went wrong: a simulation stopped making progress, or a board fell silent.

    `index` is that of the command concerned, if there is one; the command line turns it into a file and a line.
    """

    def __init__(self, message: str, index: int | None = None) -> None:
        super().__init__(message)
        self.index = index


class Mismatch(RunFailure):
    """The gateware and the golden model differ."""
