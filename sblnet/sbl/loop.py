"""The one loop. Classic and unfolded modes differ only in the rules that they hand it."""

from collections.abc import Callable, Iterable
from typing import TypeVar

State = TypeVar("State")
Rule = TypeVar("Rule")


def iterate(
    step: Callable[[State, Rule], State],
    state: State,
    rules: Iterable[Rule],
    *,
    watch: Callable[[State], object] | None = None,
    done: Callable[[State], bool] | None = None,
) -> State:
    """Apply `step` once for each rule, and return the last state.

    Args:
        step: one iteration, given the rule that sets its step parameters.
        state: where to start.
        rules: one fixed rule repeated (classic), or a learned rule for each layer (unfolded).
        watch: called with the state after every step.
        done: ends the loop early. Without it, the loop never waits for the device.
    """
    for rule in rules:
        state = step(state, rule)
        if watch is not None:
            watch(state)
        if done is not None and done(state):
            break
    return state
