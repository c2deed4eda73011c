"""Leading singularities by partial fractions, one variable at a time (arXiv:1908.04301, section 5.1)."""

from collections.abc import Iterable, Iterator
from itertools import permutations

from ibpbridge.algebra.rational import Polynomial
from ibpbridge.bases.dlog.forms import (
    Form,
    QuadraticPole,
    Row,
    coefficients,
    content,
    degree,
    leading,
    linear_residue,
    remainder,
    residue_at_infinity,
)

AFFORDABLE = 400  # terms of a quadratic pole times terms of the factors whose resultants with it are needed


def eliminate(row: Row, unknown: int, condition: Row) -> Row:
    """The row times condition[unknown], with the unknown removed by the condition."""
    pivot, factor = condition[unknown], row[unknown]
    result = dict(row) if pivot.is_one() else {k: entry * pivot for k, entry in row.items()}
    for k, entry in condition.items():
        if not (updated := result.pop(k, 0) - factor * entry).is_zero():
            result[k] = updated
    return result


def splitting_cost(form: Form, variable: int) -> tuple[int, int] | None:
    """None unless partial fractions in this variable split the form into dlog forms."""
    poles = form.poles(variable)
    if form.root_degree(variable) > 2 or any(degree(pole, variable) > 2 for pole in poles):
        return None
    quadratic = [pole for pole in poles if degree(pole, variable) == 2]
    moving = [
        factor for factor, twice in form.powers if degree(factor, variable) and (twice < 0 or twice % 2)
    ]
    work = sum(len(pole) * (len(other) - 1) for pole in quadratic for other in moving)
    if work > AFFORDABLE and len(form.variables) > 1:
        return None
    if any(QuadraticPole(pole, variable).square_root(form) is None for pole in quadratic):
        return None
    return work, len(poles) + len(quadratic)


def changes_of_variables(form: Form) -> Iterator[tuple[int, list[Polynomial], Polynomial]]:
    """Shears y -> y +- x and blow-ups y -> x y, as (x, images of all variables, Jacobian)."""
    generators = list(next(iter(form.row.values())).context().gens())
    for i, j in permutations(form.variables, 2):
        x, y = generators[i], generators[j]
        for image, jacobian in ((y + x, x**0), (y - x, x**0), (x * y, x)):
            yield i, [*generators[:j], image, *generators[j + 1 :]], jacobian


def radial(form: Form) -> Form:
    """With y -> x y for all variables y but the first, x, whose infinity is then that of projective space."""
    first, *others = form.variables
    generators = next(iter(form.row.values())).context().gens()
    images = [y * generators[first] if k in others else y for k, y in enumerate(generators)]
    return form.substituted(images, generators[first] ** len(others))


class Analysis:
    """The conditions for simple poles, and the leading singularities, of some forms with one ansatz.

    Where no variable splits a form, its residues still give necessary conditions; `exhaustive` is then false.
    """

    def __init__(self, forms: Iterable[Form]) -> None:
        self.conditions: list[tuple[int, Row]] = []  # each removes an unknown from all later ones
        self.exhaustive = True
        self.elliptic = False
        self._deferred: list[Form] = []
        found, seen = [], set()
        pending = list(forms)
        while pending:
            form = self._simple_poles(pending.pop())
            if form.row and form.identity not in seen:
                seen.add(form.identity)
                if form.variables:
                    pending.extend(self._residues(form))
                else:
                    found.append(form)
        distinct = {form.identity: form for form in map(self._restricted, found) if form.row}
        self.leading_singularities = list(distinct.values())
        # Last residues at quadratic poles: dear to work out, and mostly sums of the others.
        self.deferred = [
            (form, QuadraticPole(pole, form.variables[0]))
            for form in sorted(map(self._restricted, self._deferred), key=lambda form: form.size)
            if form.row
            for pole in form.poles(form.variables[0])
            if degree(pole, form.variables[0]) == 2
        ]

    def _restricted(self, form: Form) -> Form:
        for unknown, condition in self.conditions:
            if unknown in form.row:
                powers = [*form.powers, (condition[unknown], -2)]
                form = Form.of(eliminate(form.row, unknown, condition), powers, form.variables)
        return form

    def _require_zero(self, row: Row, variables: Iterable[int]) -> None:
        """Asks that one coefficient of a polynomial in the variables vanish."""
        for variable in variables:
            row = leading(row, variable)
        common = content(row)
        condition = {k: entry / common for k, entry in row.items()}
        unknown = min(condition, key=lambda k: (len(condition[k]), condition[k].total_degree(), -k))
        self.conditions.append((unknown, condition))

    def _simple_poles(self, form: Form) -> Form:
        while (form := self._restricted(form)).row and (obstacle := self._obstacle(form)):
            self._require_zero(obstacle, form.variables)
        return form

    def _obstacle(self, form: Form) -> Row | None:
        """A row that must vanish if the form is to be a dlog form."""
        for variable in form.variables:
            if form.growth(variable) > -2:
                return leading(form.row, variable)
        for factor, twice in form.powers:
            if twice < -2 and (present := [x for x in form.variables if degree(factor, x)]):
                variable = min(present, key=lambda x: degree(factor, x))
                divisor = coefficients(factor, variable)
                top = max(degree(entry, variable) for entry in form.row.values())
                rests = {k: remainder(entry, divisor, variable, top) for k, entry in form.row.items()}
                for power in range(len(divisor) - 1):
                    if row := {k: rest[power] for k, rest in rests.items() if not rest[power].is_zero()}:
                        return row
        if len(form.variables) == 1 and form.root_degree(form.variables[0]) > 2:
            self.elliptic = True
            return form.row
        return None

    def _residues(self, form: Form) -> list[Form]:
        costs = [(cost, x) for x in form.variables if (cost := splitting_cost(form, x)) is not None]
        if costs:
            return self._split(form, min(costs)[1])
        singular = tuple((factor, twice) for factor, twice in form.powers if twice < 0 or twice % 2)
        if sum(len(factor) for factor, _ in singular) ** 2 < 10 * AFFORDABLE:
            outline = Form({0: next(iter(form.row.values())) ** 0}, singular, form.variables)
            for variable, images, jacobian in changes_of_variables(form):
                if splitting_cost(outline.substituted(images, jacobian), variable) is not None:
                    return [form.substituted(images, jacobian)]
        self.exhaustive = False
        found = [residue_at_infinity(form, x) for x in form.variables if form.growth(x) == -2]
        far = self._simple_poles(radial(form))
        if far.row and far.growth(form.variables[0]) == -2:
            found.append(residue_at_infinity(far, form.variables[0]))
        quadratic = []
        for pole, twice in form.powers:
            orders = [(degree(pole, x), form.root_degree(x), x) for x in form.variables if degree(pole, x)]
            if twice == -2 and orders:
                order, _, variable = min(orders)
                if order == 1:
                    found.append(linear_residue(form, pole, variable))
                elif order == 2:
                    quadratic.append(QuadraticPole(pole, variable))
        # Where a quadratic pole meets a linear one, the residues in the other order are the same.
        if len(form.variables) == 2 or not found:
            quadratic.sort(key=lambda pole: len(pole.pole))
            for pole in quadratic:
                splits = not any(degree(pole.inside, x) for x in form.variables)
                if splits or pole is not quadratic[-1] or not found:
                    found += pole.residues(form)
        return found

    def _split(self, form: Form, variable: int) -> list[Form]:
        poles = sorted(form.poles(variable), key=len)
        linear = [pole for pole in poles if degree(pole, variable) == 1]
        if linear and not form.root_degree(variable):
            linear.pop()  # the residues of a rational function sum to zero
        found = [residue_at_infinity(form, variable)] if form.growth(variable) == -2 else []
        quadratic = [pole for pole in poles if degree(pole, variable) == 2]
        if quadratic and len(form.variables) == 1 and not form.root_degree(variable):
            self._deferred.append(form)
        else:
            found += [
                residue for pole in quadratic for residue in QuadraticPole(pole, variable).residues(form)
            ]
        return found + [linear_residue(form, pole, variable) for pole in reversed(linear)]
