"""Everything that pescrow raises on purpose. A message names the cause and the remedy.

The service sends these messages to whoever called it, so one that an analyst can provoke must not
depend on a masked value.
"""


class PescrowError(Exception):
    """The base class of every error that pescrow raises on purpose."""


class Notice(UserWarning):
    """Something that the user should know, and that stops nothing."""


class InvalidRequest(PescrowError):
    """An argument or a message is malformed."""


class PlanError(InvalidRequest):
    """The plan cannot be registered as written."""


class UnknownSetting(PlanError):
    """The plan has a key or a choice that this release does not know."""


class DataError(InvalidRequest):
    """The data cannot be read, or does not fit the plan."""


class DepositRefused(DataError):
    """A deposit check found that the data would void the guarantee."""


class IllegalSelection(InvalidRequest):
    """The selection names an unknown, repeated or already unmasked hypothesis. None of it was applied."""


class StaleSelection(PescrowError):
    """Someone else's selection landed first. None of this one was applied."""


class StrategyError(PescrowError):
    """A strategy could not be found, failed, or returned something other than masked positions."""


class LimitExceeded(PescrowError):
    """A limit on size or rate was exceeded."""


class RateLimited(LimitExceeded):
    """Too much was asked at once. Trying again later is safe."""


class SetupError(PescrowError):
    """A key, folder, address or setting is missing or unusable."""


class PassphraseNeeded(SetupError):
    """The key is protected, and no passphrase was given."""


class Unauthenticated(PescrowError):
    """The request's signature, service or time is wrong."""


class NotAllowed(PescrowError):
    """The author lacks the role for this, or there is no such study."""


class SightNotRecorded(PescrowError):
    """A member asked for data before their first sight of it was logged."""


class WrongPhase(PescrowError):
    """The study is not at a point in its life where this can happen."""


class ServiceUnavailable(PescrowError):
    """The service cannot be reached, or cannot take the request now. Trying again is safe."""


class ServiceFault(PescrowError):
    """The service failed in a way that its operator has to fix."""


class StorageFull(ServiceFault):
    """The service has no room to record the command, so nothing was applied or released."""


class HistoryError(PescrowError):
    """The service showed a log that is invalid, or that contradicts a receipt it gave."""


class RolledBack(HistoryError):
    """The service has lost log entries, so members may have seen values that it treats as hidden."""


class Unreadable(PescrowError):
    """This is not a bundle that can be opened."""


class NewerFormat(Unreadable):
    """This was written by a later release. That is no sign of damage."""


class CheckFailed(PescrowError):
    """A record failed one of the named checks of the log format."""

    def __init__(self, check: str, detail: str, entry: int | None = None) -> None:
        super().__init__(check, detail, entry)
        self.check, self.detail, self.entry = check, detail, entry

    def __str__(self) -> str:
        subject = "The record" if self.entry is None else f"Entry {self.entry}"
        if self.check in ("data", "rejected", "document"):  # these come last, so the record itself is sound
            subject = "The comparison with your file"
        return f"{subject} failed the check '{self.check}': {self.detail}"
