"""Black boxes of known rational functions, and a planning that hands them to the interpolation."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import flint
import numpy as np

from ibpbridge.algebra.rational import Rational, polynomial_ring
from ibpbridge.interpolation.schedule import Budget
from ibpbridge.records import Record, Step, encode
from ibpbridge.results.layout import Layout
from ibpbridge.results.result import Result
from ibpbridge.workflow.interpolation import Interpolation
from ibpbridge.workflow.steps import Estimate, run_in_memory

ONE_STEP = Budget()
MANY_STEPS = Budget(0, 1e-4, 1e-5, 3)


@dataclass(frozen=True)
class KnownBox:
    """Evaluates with flint. It fails where a denominator or a pivot vanishes, or where `fails` says so."""

    functions: tuple
    pivots: tuple = ()
    fails: object = None
    primes: set = field(default_factory=set)
    cost = (100, 1000)

    @property
    def variables(self):
        return self.functions[0].ring.nvars()

    @property
    def outputs(self):
        return len(self.functions)

    def select(self, outputs):
        return replace(self, functions=tuple(self.functions[i] for i in outputs))

    def evaluate(self, points, prime):
        self.primes.add(prime)
        ring = flint.nmod_mpoly_ctx.get(("x", self.variables), modulus=prime)

        def reduced(polynomial):
            return ring.from_dict({powers: int(c % prime) for powers, c in polynomial.terms()})

        tops = [reduced(f.numerator) for f in self.functions]
        bottoms = [reduced(f.denominator) for f in self.functions] + list(map(reduced, self.pivots))
        values = np.full((len(points), self.outputs), -1, np.int64)
        for row, point in zip(values, points.tolist(), strict=True):
            below = [int(bottom(*point)) for bottom in bottoms]
            if all(below) and not (self.fails and self.fails(point, prime)):
                row[:] = [
                    int(top(*point)) * pow(b, -1, prime) % prime for top, b in zip(tops, below, strict=False)
                ]
        return values


class KnownPlanning:
    """Block b is row b of the table, and output i is column i."""

    root = Step("Layout")

    def __init__(self, boxes, symbols, **changes):
        columns = max(box.outputs for box in boxes)
        layout = Layout(
            "known",
            tuple(symbols),
            tuple((0, column) for column in range(columns)),
            tuple((1, row) for row in range(len(boxes))),
            tuple(tuple((row, i) for i in range(box.outputs)) for row, box in enumerate(boxes)),
            tuple(map(str, range(len(boxes)))),
            (None,) * len(boxes),
            (None,) * columns,
        )
        self.layout = replace(layout, **changes)

    def needs(self, step, load):
        if step == self.root:
            yield [Step("Trace", (block,)) for block in range(len(self.layout.blocks))]

    def run(self, step, load):
        return encode(self.layout) if step == self.root else Record({"block": step.key[0]})

    def estimate(self, step, load):
        return Estimate()

    def frees(self, step, load):
        return ()


def known_work(boxes, symbols, weights=None, at=(), modulus=None, budget=ONE_STEP, **layout):
    return Interpolation(
        KnownPlanning(boxes, symbols, **layout),
        lambda record: boxes[record.data["block"]],
        lambda: weights or (0,) * len(symbols),
        [(name, Fraction(value)) for name, value in dict(at).items()],
        modulus,
        budget,
    )


def reconstructed(box, symbols, **options):
    return Result(run_in_memory(known_work([box], symbols, **options)).__getitem__)


def generators(count):
    ring = polynomial_ring(count)
    return [Rational.of(ring, x) for x in ring.gens()]


def random_polynomial(source, ring, degree, terms, bits=8):
    """Not 0."""
    found = {}
    for _ in range(terms):
        powers = [0] * ring.nvars()
        for _ in range(source.randint(0, degree)):
            powers[source.randrange(len(powers))] += 1
        found[tuple(powers)] = source.choice((-1, 1)) * source.randint(1, 2**bits)
    return ring.from_dict(found)
