"""The order in which an autopilot executes a mission's items, following its jumps."""

from typing import NamedTuple

from zono_planner.errors import InputError
from zono_planner.formats.exports.items import (
    ENDLESS_REPEATS,
    JUMPS,
    TAKE_OFFS,
    TOUCHDOWNS,
    Command,
    Item,
    Mission,
)

_MAX_EXECUTED_ITEMS = 1_000_000


class FlownOrder(NamedTuple):
    """The order in which a mission's items are executed."""

    numbers: list[int]
    """The item numbers, from 1. A lap of a loop is omitted if it equals the previous lap."""
    repeated_laps: list[list[int]]
    """The item numbers of each lap that `numbers` omits."""
    is_endless: bool
    """Whether the mission ends in an unlimited loiter or an endless loop."""


class _Loop(NamedTuple):
    """The state of the loop that one backward jump makes."""

    lap_start: int
    """The index in `FlownOrder.numbers` at which the current lap began. 0 in the first lap."""
    previous_lap: list[int]
    finite_jumps_at_lap_start: int
    """How many times jumps with a repeat limit had been taken when the current lap began."""


_UNSTARTED_LOOP = _Loop(lap_start=0, previous_lap=[], finite_jumps_at_lap_start=-1)
"""The state of a loop whose jump has not been taken yet. No real count equals -1."""


def is_always_taken(jump: Item) -> bool:
    """Return whether a jump has no limit on its repeats."""
    repeat_count = jump.parameters[1]
    return not 0 <= repeat_count < ENDLESS_REPEATS


def flown_order(mission: Mission) -> FlownOrder:
    """Return the order in which the items are executed.

    The order ends at a return to launch, an unlimited loiter, an endless loop, or the last item.
    After a landing, it also ends if the next item that moves the aircraft is not a take-off.
    """
    numbers: list[int] = []
    repeated_laps: list[list[int]] = []
    remaining_repeats = {
        n: item.parameters[1] for n, item in enumerate(mission.items, 1) if item.command in JUMPS
    }
    loops: dict[int, _Loop] = {}  # By the item number of the backward jump.
    number, finite_jumps_taken, has_landed = 1, 0, False
    for _ in range(_MAX_EXECUTED_ITEMS):
        if number > len(mission.items):
            break
        item = mission[number]
        if item.is_navigation and has_landed and item.command not in TAKE_OFFS:
            break
        has_landed = (item.command in TOUCHDOWNS) if item.is_navigation else has_landed
        numbers.append(number)
        if item.command in (Command.RETURN_TO_LAUNCH, Command.LOITER_UNLIMITED):
            is_endless = item.command == Command.LOITER_UNLIMITED
            return FlownOrder(numbers, repeated_laps, is_endless)
        takes_jump = item.command in JUMPS and (
            is_always_taken(item) or remaining_repeats[number] >= 1
        )
        if not takes_jump:
            number += 1
            continue
        if not (target := mission.jump_target(item)):
            raise InputError(f"item {number} jumps to an item that the mission does not have")
        if not is_always_taken(item):
            remaining_repeats[number] -= 1
            finite_jumps_taken += 1
        if target <= number:
            lap_start, previous_lap, finite_jumps_at_lap_start = loops.get(number, _UNSTARTED_LOOP)
            # A lap that lowered none of the `remaining_repeats` will repeat for ever.
            if finite_jumps_taken == finite_jumps_at_lap_start:
                return FlownOrder(numbers, repeated_laps, is_endless=True)
            lap, is_first_lap = numbers[lap_start:], lap_start == 0
            if lap == previous_lap and not is_first_lap:
                repeated_laps.append(lap)
                del numbers[lap_start:]
                # Forget the inner loops whose current lap began in the deleted part.
                loops = {jump: loop for jump, loop in loops.items() if loop.lap_start <= lap_start}
            loops[number] = _Loop(len(numbers), lap, finite_jumps_taken)
        number = target
    else:
        raise InputError(
            f"the mission's jumps make it execute more than {_MAX_EXECUTED_ITEMS:,} items"
        )
    return FlownOrder(numbers, repeated_laps, is_endless=False)
