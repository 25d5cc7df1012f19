"""The late frames that the percentile still allows. They are earned before they are risked."""

# Savings let frames return straight after an outage. More would let many misses come close together.
_MOST_SAVED = 4
# Deeper than the daemon's own choice of clocks ever goes.
_DEEPEST_DEBT = 4
_ROUNDING = 1e-9
# After so many frames in time, a late one during a trial is put down to the trial.
_CALM_FRAMES = 16


class MissBudget:
    def __init__(self, in_flight: int) -> None:
        self.percentile = 99.0
        self._most = _MOST_SAVED + in_flight
        self._left = self._left_by_sent = 0.0  # after all late frames, and after only those that were sent
        self._calm_frames, self._trial_was_harmful = 0, False

    def covers(self, frames: int) -> bool:
        """Whether so many frames could all be late, and the percentile would hold."""
        return self._left + _ROUNDING >= frames

    def covers_a_trial(self) -> bool:
        """A trial can slow the frames here, as writing JSON does. Once one has, the next is a risk like any other."""
        self._trial_was_harmful &= not self.covers(1)
        return not self._trial_was_harmful

    def count(self, late: bool, sent: bool, beside_trial: bool) -> None:
        if late and beside_trial and self._calm_frames >= _CALM_FRAMES:
            self._trial_was_harmful = sent = True
        else:
            self._calm_frames = 0 if late else self._calm_frames + 1
        share = 1 - self.percentile / 100
        self._left = min(self._left + share - late, self._most)
        self._left_by_sent = min(self._left_by_sent + share - (late and sent), self._most)
        # A board that breaks the percentile by itself is no reason to keep frames on it.
        if self._left < -_DEEPEST_DEBT:
            self._left = self._left_by_sent = max(self._left_by_sent, -_DEEPEST_DEBT)
