"""The planner's rules, each with the edits that switch it off and the models that it is for."""

from typing import NamedTuple


class Rule(NamedTuple):
    """An edit is a file under `umimc/`, a piece of its text, and what takes that piece's place."""

    name: str
    family: str
    edits: list[tuple[str, str, str]]


_SIZES, _MOMENTS = "inference/sizes.py", "inference/moments.py"
_SEEN, _PRIOR = "inference/observations.py", "inference/regression.py"
_TRENDS, _START = "inference/trends.py", "inference/convergence.py"
_PILOT, _NEEDS = "planning/pilot/pilot.py", "planning/pilot/needs.py"
_CHOICE, _ROUNDS = "planning/pilot/hierarchy.py", "planning/randomised/rounds.py"
_TAIL, _CUT = "planning/randomised/tail.py", "planning/truncated/rounds.py"

RULES = [
    Rule("parts", "skewness", [
        (_SIZES, "list(map(seen.gross, seen.evidence))", "np.c_[self.variance, self.square]"),
    ]),
    Rule("few samples", "heavy tail", [
        (_SEEN, "own + unseen", "own"),
        (_SIZES, "np.exp(np.minimum(self._error**2 / 2, 1.5))", "1"),
        (_MOMENTS, "spreads[0].clip(max=_CAUTION)", "0"),
        (_START, "(1 + 2 / posterior.seen.samples)", "1"),
    ]),
    Rule("mixed differences", "variance", [
        (_SIZES, "directions * np.sqrt", "np.sqrt"),
        (_PRIOR, "(shared > 1) * near / 4", "0"),
    ]),
    Rule("roughness", "variance", [(_PRIOR, "[0.5, 1.5, 5.0]", "[1.5]")]),
    Rule("steepest fall", "signs", [(_SIZES, "_STEEPEST_FALL = 2.0**-6", "_STEEPEST_FALL = 0.0")]),
    Rule("missed jumps", "jumps", [(_SIZES, "np.maximum(self.jump, missed)", "0")]),
    Rule("jumps in nets", "jumps", [
        ("inference/posterior.py", "shown + missed * table.variance[row]", "shown"),
        (_MOMENTS, "return rarity * (seen.importance > 0)", "return 0 * rarity"),
    ]),
    Rule("decay of nets", "any", [
        ("inference/nets.py", "np.minimum(slope, np.maximum(recent, 1.0))", "slope"),
        (_MOMENTS, "trust * self._weights", "self._weights"),
        (_SIZES, "samples**-_SURE_DECAY", "0"),
    ]),
    Rule("faster means", "any", [(_TRENDS, "extra = noise *", "extra = 0 *")]),
    Rule("doubtful bias", "signs", [(_MOMENTS, "_BIAS_CAUTION = 1.5", "_BIAS_CAUTION = 0.0")]),
    Rule("own mean", "jumps", [(_MOMENTS, "seen.samples >= FEW_SAMPLES", "seen.samples < 0")]),
    Rule("ladders", "variance", [(_PILOT, "ladders = self.tailed and", "ladders = False and")]),
    Rule("rare values", "rare event", [
        (_NEEDS, "(unmet and rarity > c.KURTOSIS)", "0"),
        (_PILOT, "np.maximum(shares, wanted / _STEP**flat)", "shares"),
    ]),
    Rule("first jump", "jumps", [
        (_PILOT, "if any(posterior.sizes.room[rows].any() for rows in silent)", "if False"),
    ]),
    Rule("more before deeper", "jumps", [
        (_NEEDS, "if unsure and", "if False and"),
        (_NEEDS, "and not blind[row]", ""),
    ]),
    Rule("late differences", "late", [(_NEEDS, "level < PILOT_DEPTH", "False")]),
    Rule("doubtful tail", "variance", [(_PILOT, "bool(in_doubt)", "0")]),
    Rule("safe start", "unstable", [
        (_START, "own if unstable else max(own, least - spreads[row])", "own"),
        (_START, "if suspect or", "if False or"),
        (_START, "shrinks = shown and", "shrinks = True and"),
    ]),
    Rule("late diagonal", "late", [(_CHOICE, "max(latest + 1, 2)", "2")]),
    Rule("wary margin", "jumps", [
        ("planning/pilot/tail_or_cut.py", "if posterior.trends.ridged:", "if False:"),
    ]),
    Rule("headroom", "heavy tail", [
        (_SEEN, "self.projection.safety_factor * doubt", "0"),
        (_ROUNDS, "(1 + doubt_of_best(posterior))", "1"),
        (_ROUNDS, "(1 + 1.5 * doubt)", "1"),
    ]),
    Rule("more nets", "variance", [("planning/counts.py", "SCRAMBLINGS * main", "0 * main")]),
    Rule("flat tail", "signs", [
        (_TAIL, "beyond @ slower + np.minimum(table.spread, _MOST_GUARD)", "0"),
    ]),
    Rule("cheap terms first", "any", [
        (_CUT, "(cuts.best_for(cost), int(np.count_nonzero(cuts.entry == 0)))", "[cut]"),
    ]),
]  # fmt: skip
