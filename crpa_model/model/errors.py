"""The package's exceptions and its one warning."""


class CrpaError(Exception):
    """Root of every error that the package raises on purpose."""


class InputError(CrpaError, ValueError):
    """An argument or a file is wrong. The message names the culprit and the remedy."""


class InfeasibleError(CrpaError):
    """It is proven that the demands cannot be met.

    Attributes:
        sessions: Indices of the sessions whose demands are in the way.
        share: The share of the demand that the network can carry; 0 when no capacity would help.
    """

    def __init__(self, message: str, sessions: tuple[int, ...] = (), share: float = 0.0) -> None:
        super().__init__(message)
        self.sessions = sessions
        self.share = share


class SolverError(CrpaError):
    """A valid problem could not be solved by the chosen method."""


class LimitWarning(UserWarning):
    """A solve stopped at a feasible point before its gap reached the tolerance."""
