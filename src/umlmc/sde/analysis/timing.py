"""Put on the mesh whatever functions do in time, which a pilot on coarse meshes could miss."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from umlmc.compiler.emit.evaluation import evaluator, node_values
from umlmc.compiler.facts import lines
from umlmc.compiler.facts.bounds import bounds, edges, is_stepwise, liveness, partial_operations
from umlmc.compiler.facts.profiles import Profile, profile
from umlmc.compiler.operations import Flaw
from umlmc.compiler.symbols import Graph, Program, Symbol, Value
from umlmc.numerics.jit import Floats
from umlmc.sde import mesh
from umlmc.sde.mesh import Timing

MAX_STEPS = 2**17  # that following the functions may need
SHORTEST = 1e-12  # of the horizon. Times that are closer have too few digits to part them
_CELLS = 251  # in the first look. Bounds see between them, so they only set the scale of a kink
_JUST_BEFORE = 1 - 2.0**-44  # the horizon, where a table may end
_BRIDGED = 1 - 2.0**-7  # of the horizon. Steps shorten no further towards a pole there
_NEGLIGIBLE = 1e-6  # of a function's integral, in spells shorter than SHORTEST
_NOTICEABLE = 1e-3  # of a boundary's distance. A root in t moves it by less in such a spell
_SHARP = 1 / 4  # of the mean slope. A kink that turns by less is part of a smooth curve
_TURN = 3.2  # of phase, in two steps. It gives a wave four steps
_PILOTS_REACH = 3  # the level down to which every pilot sees for itself
_LINE = lines.Lines(np.zeros((1, 1)), np.ones((1, 1)))


def _signals(programs: Mapping[str, Program], state: Floats) -> Program:
    """Of t: whatever the programs work out from it alone, and then combine with the state.

    That holds at every state. What bends a mixture of the two is looked at in `state`.
    """
    graph, signals = Graph(), list[Value]()
    inputs = [*graph.inputs("x", [0]), *state.tolist()]
    for program in programs.values():
        reads = program.node_reads()
        mixed = [k for k, read in enumerate(reads) if 0 in read and len(read) > 1]
        used = [*program.outputs, *(j for k in mixed for j in program.nodes[k].operands)]
        bending = {*lines.phases(program), *lines.poles(program)}
        wanted = [k for k in used if reads[k] == {0}]
        wanted += [k for k in mixed if k in bending or program.nodes[k].operation == "item"]
        signals += program._replace(outputs=tuple(dict.fromkeys(wanted))).replay(inputs)
    return graph.program([signal for signal in signals if isinstance(signal, Symbol)])


def _check_boundary(name: str, values: Floats, times: Floats) -> None:
    """A boundary catches paths however briefly it stands, so no spike of its own is negligible."""
    is_long = np.diff(times) >= SHORTEST * times[-1]
    firsts = np.flatnonzero(np.append(True, is_long))  # of each cluster of times
    values = np.nan_to_num(values)
    ends = np.minimum(values[:, firsts], values[:, np.append(firsts[1:], len(times)) - 1])
    dips = np.minimum.reduceat(values, firsts, axis=1) < ends - _NOTICEABLE * np.abs(ends)
    for first in firsts[dips.any(axis=0)][:1]:
        raise ValueError(
            f"{name} moves in and out again at t = {times[first]:.6g}, within the {SHORTEST:g} of "
            "the horizon that a mesh can hold. Lengthen that. A barrier that is monitored only on "
            "dates can be given by its name"
        )


def _check(name: str, program: Program, state: Floats, times: Floats) -> None:
    """Refuse what no mesh can hold. `times` are a profile's, and end with the horizon."""
    if name == "on_exit":  # it counts only as often as paths leave then, so 1/t does no harm
        return
    points = np.vstack([times, np.repeat(state[:, None], len(times), axis=1)])
    values, widths = evaluator(program)(points), np.diff(times)
    if name in ("absorb", "reflect"):
        return _check_boundary(name, values, times)
    values = np.abs(values)
    is_short = widths < SHORTEST * times[-1]
    failed = np.flatnonzero(np.isnan(values[:, :-2] + values[:, 1:-1]).any(axis=0) & ~is_short[:-1])
    if len(failed) and "entry" in partial_operations(program):
        raise ValueError(
            f"{name} fails before the horizon: an index is out of range, or a value is NaN, from "
            f"t = {times[failed[0] + 1]:.6g}"
        )
    if not np.isfinite(values[:, -1]).all():  # a bridge has a pole there, and no step reads it
        is_short &= times[1:] < times[-1] * (1 - 1e-9)
    values = np.nan_to_num(values, posinf=0) ** (2 if name == "diffusion" else 1)
    whole = np.minimum(values[:, 1:], values[:, :-1]) @ widths
    brief = np.maximum(values[:, 1:], values[:, :-1]) * widths * is_short
    for output in np.flatnonzero(brief.sum(axis=1) > _NEGLIGIBLE * whole)[:1]:
        raise ValueError(
            f"{name} has a pole or a spike at t = {times[brief[output].argmax()]:.6g}, shorter "
            f"than the {SHORTEST:g} of the horizon that a mesh can hold. Lengthen it, or state it "
            "as umlmc.Jumps(times=…)"
        )


def _knots(found: Profile) -> Floats:
    """The time just after each discontinuity, and after each sharp kink."""
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.diff(found.values), posinf=0, neginf=0)
        changes[:, found.breaks] = 0
        slopes = np.pad(changes / np.diff(found.place), ((0, 0), (1, 1)), "edge")
    usual = np.abs(changes).sum(axis=1, keepdims=True) / found.place[-1]
    turns = np.abs(slopes[:, found.breaks + 2] - slopes[:, found.breaks])
    is_knot = (found.flaws >= Flaw.ROOT) | (turns > _SHARP * usual).any(axis=0)
    after: Floats = found.place[found.breaks[is_knot] + 1]
    return after


def _phase(signals: Program, found: Profile, horizon: float) -> Floats:
    """At each sample, how far the fastest node has turned since the start.

    A node with a root or a pole has no scale of its own, so its whole range counts as 4.
    """
    times, turns = found.place, np.zeros(len(found.place) - 1)
    phases = lines.phases(signals) if found.is_certain else {}
    ranged = [k for k in lines.poles(signals) if k not in phases] if found.is_certain else []
    with np.errstate(all="ignore"):
        series = [] if found.is_certain else [(curve, True) for curve in found.values]
        if phases or ranged:
            values = node_values(signals, times[None])
            box = _LINE.box(np.zeros(len(turns), dtype=int), times[:-1], times[1:])
            live = liveness(signals, bounds(signals, box))
            at_end, is_early = (
                node_values(signals, np.array([[horizon]])),
                times[1:] < _BRIDGED * horizon,
            )
            series = [(values[k], live[k] & (is_early | np.isfinite(at_end[k]))) for k in ranged]
            for index, phase in phases.items():
                turned = np.abs(np.diff(phase(values[signals.nodes[index].operands[0]])))
                turns = np.fmax(turns, turned * live[index])
        for curve, is_live in series:
            is_live = is_live & np.isfinite(np.diff(curve))
            if is_live.any():
                span = (
                    np.ptp([curve[1:][is_live], curve[:-1][is_live]])
                    + 1e-9 * np.abs(curve[1:][is_live]).max()
                )
                turns = np.fmax(turns, np.where(is_live, 4 * np.abs(np.diff(curve)) / span, 0))
    turns[found.breaks] = 0
    return np.append(0, np.cumsum(np.nan_to_num(turns, posinf=0)))


def _graded(knots: Floats, times: Floats, phase: Floats) -> tuple[Floats, int]:
    """The times that halve each stretch until its parts turn little, and the most halvings.

    A part answers for half of each neighbour too, so that their lengths change gradually.
    """
    low, high, added, level = knots[:-1], knots[1:], [np.empty(0)], 0
    while sum(map(len, added)) <= MAX_STEPS:
        half = 0.5 * (high - low)
        turns = np.interp(high + half, times, phase) - np.interp(low - half, times, phase)
        is_fast = (turns > _TURN) & (half > SHORTEST * knots[-1])
        if not is_fast.any():
            break
        added.append((low + half)[is_fast])
        low, high, level = (
            np.append(low[is_fast], added[-1]),
            np.append(added[-1], high[is_fast]),
            level + 1,
        )
    return np.concatenate(added), level


def survey(programs: Mapping[str, Program], state: Floats, dates: Floats) -> Timing:
    """Each program has a name for messages. Its inputs are t and then the components."""
    signals, horizon = _signals(programs, state), float(dates[-1])
    if not signals.outputs:
        return Timing(mesh.through(dates))
    is_steady = all(map(is_stepwise(signals).__getitem__, signals.outputs))
    if signals.is_transparent and not (edges(signals) or lines.phases(signals)):
        return Timing(mesh.through(dates), steady=is_steady)
    which = " or ".join(
        name for name, program in programs.items() if 0 in frozenset().union(*program.reads())
    )
    cells = lines.first_cells([np.linspace(0, horizon * _JUST_BEFORE, _CELLS + 1)], 2.0**-52)
    try:
        found = profile(signals, _LINE, cells, MAX_STEPS)
    except IndexError as error:
        raise ValueError(f"{which} fails before the horizon: IndexError: {error}") from None
    knots = _knots(found)
    if found.survey.is_crowded or len(knots) > MAX_STEPS:
        raise ValueError(
            f"{which} has more than {MAX_STEPS:,} discontinuities or kinks in t; average it"
        )
    if found.is_certain:
        inner = found.survey.edges
        times = np.unique(np.concatenate([found.place, inner.low, inner.high, [horizon]]))
        for name, program in programs.items():
            _check(name, program, state, times)

    coarse = mesh.through(dates, knots)
    added, level = _graded(coarse.knots, found.place, _phase(signals, found, horizon))
    if found.survey.is_hurried or len(added) > MAX_STEPS:
        caution = (
            f"The {which} varies too fast in t for {MAX_STEPS:,} steps to follow, so the interval "
            "may be wrong. Average it."
        )
        return Timing(coarse, (MAX_STEPS // coarse.stretches).bit_length() - 1, False, (caution,))
    # Even steps are better, unless they would be far more.
    if level > _PILOTS_REACH and coarse.stretches << level > max(
        4 * (coarse.stretches + len(added)), 64
    ):
        return Timing(mesh.through(dates, np.append(knots, added)), 0, is_steady)
    return Timing(coarse, level if level > _PILOTS_REACH else 0, is_steady)


def merged(timings: Sequence[Timing], dates: Floats) -> Timing:
    """With the knots of each, and steps as short as any needs."""
    if len(timings) == 1:
        return timings[0]
    added = [each.mesh.knots[1:-1][each.mesh.dates[:-1] < 0] for each in timings[1:]]
    whole = mesh.including(timings[0].mesh, dates, np.concatenate(added))
    longest, level = np.diff(whole.knots).max(), 0
    for each in timings:
        if each.min_level:
            halvings = math.log2(longest / np.diff(each.mesh.knots).max())
            level = max(level, each.min_level + math.ceil(halvings - 1e-9))
    cautions = dict.fromkeys(caution for each in timings for caution in each.cautions)
    return Timing(whole, level, all(each.steady for each in timings), tuple(cautions))
