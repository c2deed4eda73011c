"""Formulas with momenta: momentum conservation, scalar products and propagators."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from ibpbridge.algebra.rational import Rational, row_reduce
from ibpbridge.errors import InputError
from ibpbridge.family.job import Job, Propagator, Sector, scalar_product_pairs
from ibpbridge.formats.document import YamlValue, located
from ibpbridge.formats.expression import NAME, Algebra, Scalars, evaluate
from ibpbridge.formats.text import plain_signs, quoted, suggestion

MAX_PROPAGATORS = 30
MAX_INVARIANTS = 100
MAX_NAME_LENGTH = 200

# Non-zero coefficients of 1 under (), of the momentum q_i under (i,), and of q_i.q_j under (i, j), i <= j.
Form: TypeAlias = dict[tuple[int, ...], Rational]


def is_vector(form: Form) -> bool:
    """Whether it has a term with a single momentum."""
    return any(len(key) == 1 for key in form)


def read_name(node: YamlValue) -> str:
    """Of a momentum or an invariant."""
    name = plain_signs(node.text())
    if not NAME.fullmatch(name) or len(name) > MAX_NAME_LENGTH:
        node.fail(f"{quoted(name)} is not a name: use letters, digits and '_', and begin with a letter")
    return name


def sum_text(terms: Sequence[tuple[Rational, str]], symbols: Sequence[str]) -> str:
    """sum(coefficient * word), where the empty word is 1."""
    parts = []
    for value, word in terms:
        if value:
            text = value.text(symbols)
            if word and value.denominator.is_one() and len(value.numerator) > 1:
                text = f"({text})"
            if word:
                text = {"1": word, "-1": f"-{word}"}.get(text, f"{text}*{word}")
            parts.append(text if text.startswith("-") else f"+{text}")
    return "".join(parts).removeprefix("+") or "0"


def product_text(momenta: Sequence[str], i: int, j: int) -> str:
    """A scalar product, as a job file writes it."""
    return f"{momenta[i]}^2" if i == j else f"{momenta[i]}*{momenta[j]}"


@dataclass(frozen=True)
class Relation:
    """form = 0, as the user wrote it at `node`."""

    form: Form
    node: YamlValue


class Kinematics(Algebra[Form]):
    """Built in three steps: the names, then `conserve` for each dependent momentum, then `solve_products`."""

    def __init__(
        self, loops: Sequence[YamlValue], externals: Sequence[YamlValue], invariants: Sequence[YamlValue]
    ) -> None:
        seen = set()
        for node in (*loops, *externals, *invariants):
            if (name := read_name(node)) in seen:
                node.fail(f"the name {name!r} is used twice")
            seen.add(name)
        for node in invariants:
            if read_name(node) == "d":
                node.fail("'d' is the dimension, and cannot be an invariant")
        if len(invariants) > MAX_INVARIANTS:
            invariants[-1].fail(f"more invariants than the limit of {MAX_INVARIANTS}")
        if len(loops) + len(externals) > 2 * MAX_PROPAGATORS:
            (externals or loops)[-1].fail(f"too many momenta for the limit of {MAX_PROPAGATORS} propagators")
        self.loops = len(loops)
        self.momenta = [read_name(node) for node in (*loops, *externals)]
        self.invariants = tuple(map(read_name, invariants))
        self.symbols = (*self.invariants, "d")
        self.scalars = Scalars.of(self.symbols)
        self.zero, self.one = self.scalars.number(Fraction(0)), self.scalars.number(Fraction(1))
        self.values: dict[str, Form] = {name: {(): self.scalars.name(name)} for name in self.invariants}
        self.values |= {name: {(i,): self.one} for i, name in enumerate(self.momenta)}
        self.products: dict[tuple[int, ...], Rational] = {}

    def number(self, value: Fraction) -> Form:
        return {(): self.scalars.number(value)} if value else {}

    def name(self, name: str) -> Form:
        if name == "d" and name not in self.values:
            raise InputError("the kinematics cannot depend on the dimension 'd'")
        if name not in self.values:
            raise InputError(
                f"unknown symbol {quoted(name)}, neither an invariant nor a momentum; "
                + suggestion(name, self.values)
            )
        return self.values[name]

    def _collect(self, total: Form, key: tuple[int, ...], value: Rational) -> None:
        if updated := self.scalars.add(total.pop(key, self.zero), value):
            total[key] = updated

    def add(self, left: Form, right: Form) -> Form:
        if left and right and is_vector(left) != is_vector(right):
            raise InputError("a momentum is added to a scalar; is a square missing?")
        total = dict(left)
        for key, value in right.items():
            self._collect(total, key, value)
        return total

    def multiply(self, left: Form, right: Form) -> Form:
        total: Form = {}
        for first, a in left.items():
            for second, b in right.items():
                key, value = tuple(sorted(first + second)), self.scalars.multiply(a, b)
                if len(key) > 2:
                    raise InputError("it is not linear in the scalar products")
                if key in self.products:
                    key, value = (), self.scalars.multiply(value, self.products[key])
                self._collect(total, key, value)
        return total

    def dot(self, left: Form, right: Form) -> Form:
        if any(len(key) != 1 for key in (*left, *right)):
            return super().dot(left, right)
        return self.multiply(left, right)

    def power(self, base: Form, exponent: int) -> Form:
        if is_vector(base) and exponent and exponent % 2 == 0:
            base, exponent = self.multiply(base, base), exponent // 2
        if exponent == 1:
            return base
        if any(base.keys() - {()}):
            raise InputError("it is not linear in the scalar products")
        value = self.scalars.power(base.get((), self.zero), exponent)
        return {(): value} if value else {}

    def parse(self, node: YamlValue, text: str | None = None) -> Form:
        """The node's formula, or `text` if it is a part of the node."""
        text = node.text() if text is None else text
        with located(node.place):
            return evaluate(text, self)

    def vector(self, node: YamlValue, text: str | None = None) -> Form:
        form = self.parse(node, text)
        if form and not is_vector(form):
            node.fail(f"expected a sum of momenta, found {quoted(text or node.text())}")
        return form

    def scalar(self, node: YamlValue, text: str | None = None) -> Form:
        form = self.parse(node, text)
        if is_vector(form):
            node.fail(f"{quoted(text or node.text())} is a momentum, not a scalar; is a square missing?")
        return form

    def subtract(self, left: Form, right: Form) -> Form:
        return self.add(left, self.negate(right))

    def conserve(self, relation: Relation, name: str | None = None) -> None:
        """Eliminate one external momentum: the named one, else the last that the relation holds."""
        form, node = relation.form, relation.node
        if not form:
            return
        if min(form)[0] < self.loops:
            node.fail("momentum conservation cannot hold a loop momentum")
        gone = max(form)[0]
        if name in self.momenta and (self.momenta.index(name),) in form:
            gone = self.momenta.index(name)
        for word, value in self.values.items():
            if is_vector(value):
                weight = value.get((gone,), self.zero) / form[gone,]
                reduced = self.subtract(value, self.multiply({(): weight}, form))
                self.values[word] = {(i - (i > gone),): entry for (i,), entry in reduced.items()}
        del self.momenta[gone]

    def solve_products(self, rules: Sequence[Relation], where: YamlValue) -> None:
        """Find every product of external momenta from linear rules, which may be more than are needed."""
        size = len(self.momenta)
        if (count := len(self.pairs)) > MAX_PROPAGATORS:
            where.fail(f"the family needs {count} propagators, more than the limit of {MAX_PROPAGATORS}")
        unknowns = [(i, j) for i in range(self.loops, size) for j in range(i, size)]
        solved: dict[tuple[int, ...], Form] = {}  # each holds its own product once, and no other key of these
        for rule in rules:
            if any(key and key[0] < self.loops for key in rule.form):
                rule.node.fail("a rule for scalar products cannot hold a loop momentum")
            form = rule.form
            for key in rule.form.keys() & solved.keys():
                form = self.subtract(form, self.multiply({(): rule.form[key]}, solved[key]))
            if not form:
                continue
            if not (pivot := max(form)):
                rule.node.fail(
                    "this scalar product contradicts the rules before it: the two values differ by "
                    + form[()].text(self.symbols)
                )
            form = self.multiply({(): 1 / form[pivot]}, form)
            for key, other in solved.items():
                if pivot in other:
                    solved[key] = self.subtract(other, self.multiply({(): other[pivot]}, form))
            solved[pivot] = form
        if missing := [key for key in unknowns if key not in solved or solved[key].keys() - {key, ()}]:
            names = ", ".join(f"{self.momenta[i]}*{self.momenta[j]}" for i, j in missing)
            where.fail(f"missing scalar product: the rules do not fix {names}")
        self.products = {key: -form.get((), self.zero) for key, form in solved.items()}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return scalar_product_pairs(self.loops, len(self.momenta) - self.loops)

    def job(self, name: str, propagators: tuple[Propagator, ...], top_sectors: tuple[Sector, ...]) -> Job:
        externals = range(self.loops, len(self.momenta))
        gram = tuple(tuple(self.products[min(i, j), max(i, j)] for j in externals) for i in externals)
        loops, others = tuple(self.momenta[: self.loops]), tuple(self.momenta[self.loops :])
        return Job(name, loops, others, self.invariants, gram, propagators, top_sectors)

    def propagators(
        self, lines: Sequence[Relation], complete: bool = True
    ) -> tuple[tuple[Propagator, ...], list[str]]:
        """The given ones. To `complete` independent ones, plain scalar products follow, with a note."""
        pairs, given = self.pairs, len(lines)
        for line in lines:
            if not line.form.keys() - {()}:
                line.node.fail("this propagator does not depend on a loop momentum")
        if given > MAX_PROPAGATORS:
            lines[-1].node.fail(f"more propagators than the limit of {MAX_PROPAGATORS}")
        units: list[Form] = [{pair: self.one} for pair in pairs]
        candidates = [line.form for line in lines] + units
        _, pivots = row_reduce([[form.get(pair, self.zero) for form in candidates] for pair in pairs])
        if not complete or pivots[:given] != list(range(given)):
            pivots = list(range(given))
        added = [
            f"D{k} = {product_text(self.momenta, *pairs[pivot - given])}"
            for k, pivot in enumerate(pivots[given:], given + 1)
        ]
        propagators = tuple(
            Propagator(tuple(form.get(pair, self.zero) for pair in pairs), form.get((), self.zero))
            for form in (candidates[pivot] for pivot in pivots)
        )
        return propagators, [f"too few propagators: added the numerators {', '.join(added)}"] if added else []
