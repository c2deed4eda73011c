"""Compare a stored result with Laporta's method at a random point: all of it, or a sample."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from random import Random

from ibpbridge.family.family import Family
from ibpbridge.family.job import Job, Sector
from ibpbridge.family.labels import Equations, Label, label_text
from ibpbridge.family.process import Process
from ibpbridge.family.request import Request
from ibpbridge.family.sectors import sector_of, sector_text
from ibpbridge.results.result import Result
from ibpbridge.verification import sample, series
from ibpbridge.verification.comparison import (
    Comparison,
    Entry,
    NeedsLimit,
    Prediction,
    Undecided,
    WrongResult,
)
from ibpbridge.verification.labels import master_sums, row_sums
from ibpbridge.verification.laporta import (
    GivenSystem,
    LaportaSystem,
    Reduced,
    Sum,
    sectors_on,
    widening_systems,
)
from ibpbridge.verification.points import SMALL_PRIME
from ibpbridge.verification.seeds import shell_of

_LIMIT_COST = 40  # eliminations
_MOST_CUTS = 8


def verify(request: Request, result: Result, kind: "type[Check] | None" = None) -> str:
    """Compares every coefficient, and says so. Raises WrongResult or Undecided, which are ReductionErrors."""
    check = (kind or Check)(request, result, range(len(result.targets)))
    check.compare(check.rows)
    return check.sentence()


def self_check(
    request: Request, result: Result, operations: int | None = None, kind: "type[Check] | None" = None
) -> str:
    """`verify`, or a sample if that needs more operations than these; by default a tenth of the run's.

    A doubt is followed up whatever it costs.
    """
    check = (kind or Check)(request, result, sample.candidate_rows(result, Random(0)))
    allowed = sample.allowance(result) if operations is None else operations
    try:
        check.take_sample(allowed, limits=False)
    except NeedsLimit as doubt:
        if doubt.row is not None:
            check.compare([doubt.row])
        check.take_sample(allowed, limits=True)
    if result.coefficient_count and not (check.compared or check.uncut):
        raise Undecided("could not decide: even on a maximal cut, the second method needs too many equations")
    return check.sentence()


class Check:
    """What has been compared so far. Only `rows` of the result are looked at."""

    def __init__(self, request: Request, result: Result, rows: Sequence[int]) -> None:
        _require_targets(request, result)
        self.request, self.result, self.rows = request, result, rows
        self.random = Random(0)  # the choice is the same on every host; the points are not
        self.operations = 0
        self.eliminations = 1 if request.eps_order is None else series.ELIMINATIONS  # for each point
        self.uncut: set[int] = set()
        self.on_cuts: dict[Sector, set[int]] = {}
        self.compared: set[tuple[int, int]] = set()
        self.predictions: list[Prediction] | None = None  # in place of comparing, if the values are to come

    @cached_property
    def family(self) -> Family:
        assert isinstance(self.request.problem, Job)
        return Family(self.request.problem)

    @cached_property
    def sums(self) -> dict[int, Sum]:
        sums = row_sums(self.family, self.request.basis, self.result.layout, self.rows)
        return {row: each.terms for row, each in zip(self.rows, sums, strict=True)}

    @cached_property
    def masters(self) -> list[Sum]:
        return [each.terms for each in master_sums(self.family.job, self.request.basis, self.result.layout)]

    def _systems(self, rows: Sequence[int], cut: Sector) -> Iterable[LaportaSystem]:
        problem, result = self.request.problem, self.result
        if isinstance(problem, Equations):
            positions = {name: k for k, name in enumerate(problem.unknowns)}

            def places(labels: Iterable[Label]) -> list[int]:
                return [positions.get(label_text(label), -1) for label in labels]

            return [GivenSystem(problem, places(result.targets[row] for row in rows), places(result.masters))]
        expected = set[int]().union(*map(result.columns, rows))
        sums = [self.sums[row] for row in rows]
        return widening_systems(self.family, sums, self.masters, self.request.symmetries, cut, expected)

    def compare(
        self, rows: Sequence[int], cut: Sector = 0, reading: int | None = None, limits: bool = True
    ) -> None:
        """`reading` bounds the operations that are spent on stored coefficients."""
        comparison = Comparison(self.result, rows, limits)
        try:
            systems, order = self._systems(rows, cut), self.request.eps_order
            if order is not None:
                systems = (series.SeriesSystem(system, order) for system in systems)
            self.read(comparison, comparison.settle(systems), cut, reading)
        except (WrongResult, Undecided) as doubt:
            if not cut:
                raise
            # A higher sector can relate one on the cut to one off it, so only uncut identities condemn.
            self.compare(rows if doubt.row is None else [doubt.row], limits=limits)
        finally:
            self.operations += comparison.operations

    def read(self, comparison: Comparison, generic: Reduced, cut: Sector, reading: int | None) -> None:
        """The second half of `compare`."""
        rows, hidden = comparison.rows, generic.hidden
        entries = [(i, m) for i, row in enumerate(rows) for m in self.result.columns(row) if m not in hidden]
        if reading is not None:
            entries = comparison.finite(self._readable(comparison, entries, reading))
        if self.predictions is None:
            comparison.compare(generic, entries)
        else:
            found = comparison.point, comparison.prime, generic.rows, sorted(hidden)
            self.predictions.append(Prediction(list(rows), cut, reading, *found))
        self.compared.update((rows[i], m) for i, m in entries)
        if not cut:
            self.uncut.update(rows)
        elif entries:
            self.on_cuts.setdefault(cut, set()).update(rows[i] for i, _ in entries)

    def _readable(self, comparison: Comparison, entries: list[Entry], reading: int) -> list[Entry]:
        """A random choice, which starts with each master in the first row that has it: the hardest."""
        firsts = list({m: (i, m) for i, m in reversed(entries)}.values())
        self.random.shuffle(firsts)
        self.random.shuffle(entries)
        chosen, spent, rows, index = list[Entry](), 0, comparison.rows, self.result.stored.index
        order = list(dict.fromkeys(firsts + entries))
        lengths = index.lengths[index.places[comparison.numbers(order)]].tolist()
        for (i, m), length in zip(order, lengths, strict=True):
            if spent >= max(1, reading):
                break
            if (rows[i], m) in self.compared and chosen:
                continue
            chosen.append((i, m))
            spent += sample.COEFFICIENT + sample.TERM * length
        self.operations += spent
        return sorted(chosen)

    def take_sample(self, allowed: int, limits: bool) -> None:
        """Half of the operations go to eliminations, and half to reading."""
        result = self.result
        points = 6 if (result.modulus or SMALL_PRIME) < SMALL_PRIME else 1
        if isinstance(self.request.problem, Equations):
            self.compare(self.rows, 0, allowed // points, limits)
            return
        family, symmetries, start = self.family, self.request.symmetries, self.operations
        shells = {row: frozenset(shell_of(term[0]) for term in terms) for row, terms in self.sums.items()}
        whole = sample.equation_count(family, family.sectors, shells)
        allowed += whole * sample.EQUATION // 20  # the run's planning has solved such a system
        solves = _LIMIT_COST if limits else 1 + points * bool(result.at or result.modulus)
        solves *= self.eliminations
        equations, reading = allowed // (2 * solves * sample.EQUATION), allowed // (2 * points)
        if whole <= equations:
            rows = sorted(self.rows, key=lambda row: sample.hardness(shells[row]), reverse=True)
            self.compare(rows, 0, 2 * reading - whole * sample.EQUATION // points, limits)
            return

        rows = sample.affordable_rows(family, family.sectors, shells, equations // 2, self.random)
        alive = set(family.sectors)
        vanishing = [row for row in self.rows if not any(shell[0] in alive for shell in shells[row])]
        if rows or vanishing:
            self.compare(rows + vanishing, 0, reading // 2, limits)
        left = {row: each for row, each in shells.items() if row not in self.uncut}
        filled = (each for row, each in left.items() if result.columns(row))
        hardest = max(filled, key=sample.hardness, default=frozenset())
        tops = sorted((shell[0] for shell in hardest), key=int.bit_count)
        held = [sector for terms in self.masters for term in terms if (sector := sector_of(term[0])) in alive]
        cuts = sample.cuts_below(tops[-1] if tops else 0, held, self.random)
        for cut in islice(cuts, _MOST_CUTS):
            if self.on_cuts and self.operations - start > allowed:
                break
            sectors = sectors_on(family, cut, symmetries)
            if rows := sample.affordable_rows(family, sectors, left, equations // 4, self.random):
                self.compare(rows, cut, reading // _MOST_CUTS, limits)

    def cut_text(self, cut: Sector) -> str:
        return sector_text(cut)

    def sentence(self) -> str:
        result, given = self.result, isinstance(self.request.problem, Equations)
        where = "the run's point" if len(result.at) == len(result.symbols) else "a random point"
        if result.modulus:
            where += f" modulo {result.modulus}"
        source = "given equations" if given else "momentum-space identities"
        method = f"agree at {where} with an elimination of the {source}"
        rules, count = len(result.targets), result.coefficient_count
        if len(self.uncut) == rules and len(self.compared) == count:
            masters = f"the {len(result.masters)} masters are independent in it"
            if rules == 1:
                return f"verified: the coefficients of the one rule {method}, and {masters}"
            return f"verified: all {rules} rules {method}, and {masters}"
        uncut = {row for row, _ in self.compared} & self.uncut
        parts = [f"{len(uncut)} of the {rules} rules" + ("" if given else " with no cut")]
        parts += [f"{len(rows)} on the cut {self.cut_text(cut)}" for cut, rows in self.on_cuts.items()]
        zeros = sum(not result.columns(row) for row in self.uncut)
        vanishing = f", and so do {zeros} rules that are 0" if zeros else ""
        return (
            f"verified a sample: {len(self.compared)} of the {count} coefficients {method} "
            f"(from {'; '.join(parts)}){vanishing}. `ibpbridge verify` compares all"
        )


def _require_targets(request: Request, result: Result) -> None:
    problem = request.problem
    present = {label if isinstance(label, tuple) else label.name for label in result.targets}
    wanted: Sequence[Label | str] = ()
    if isinstance(problem, Equations):
        present, wanted = set(map(label_text, result.targets)), [problem.unknowns[k] for k in problem.targets]
    elif not request.differential_equations:
        targets = map(problem.label, problem.targets) if isinstance(problem, Process) else problem.targets
        wanted = [*targets, *(each.name for each in problem.amplitudes)]
    for name in wanted:
        if name not in present:
            raise WrongResult(
                f"the result has no rule for {name if isinstance(name, str) else label_text(name)}"
            )
