"""A job as a readable script for the Singular library."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence

from ibpbridge.algebra.rational import Rational
from ibpbridge.family.job import Job, Propagator, scalar_product_pairs
from ibpbridge.family.sectors import corner, lines_of
from ibpbridge.formats.export.names import Names, fits_singular
from ibpbridge.results.table import Table

_SCRIPT_NAMES = {"z", "momenta", "products", "propagators", "family", "topSectors", "cut", "wanted"}


def _fits(name: str) -> bool:
    """The library's procedures begin with ibp, and its packages with Ibp."""
    return fits_singular(name) and name not in _SCRIPT_NAMES and not name.lower().startswith("ibp")


def _sum(terms: Iterable[tuple[Rational, str]], symbols: Sequence[str]) -> str:
    """Singular reads (1)/(2) as 0 and s^2/2 as s^(2/2), so neither is written."""
    parts = []
    for coefficient, word in terms:
        if not coefficient:
            continue
        negative = coefficient.numerator.leading_coefficient() < 0
        value = -coefficient if negative else coefficient
        number = value.constant()
        factor = value.text(symbols) if number is None else str(number)
        if value.denominator.is_one() and re.search("[+-]", factor):
            factor = f"({factor})"
        product = word if word and value == 1 else "*".join(filter(None, (factor, word)))
        parts.append(("-" if negative else "+") + product)
    return "".join(parts).removeprefix("+") or "0"


def _propagator(job: Job, line: Propagator, momenta: Sequence[str], symbols: Sequence[str]) -> str:
    """As the square of a momentum where it is one, else as a sum of scalar products."""
    loops = len(job.loop_momenta)
    form = dict(zip(scalar_product_pairs(loops, len(momenta) - loops), line.coefficients, strict=True))
    first = next((i for i in range(loops) if form[i, i]), None)
    if first is not None:
        scale = form[first, first]
        flow = [form[min(first, j), max(first, j)] / scale / (1 + (j != first)) for j in range(len(momenta))]
        if all(value == scale * flow[i] * flow[j] * (1 + (i != j)) for (i, j), value in form.items()):
            constant = line.constant
            for a, row in enumerate(job.gram, loops):
                for b, product in enumerate(row, loops):
                    constant -= scale * flow[a] * flow[b] * product
            momentum = _sum(zip(flow, momenta, strict=True), symbols)
            square = f"{momentum}^2" if momentum in momenta else f"({momentum})^2"
            return _sum([(scale, square), (constant, "")], symbols)
    terms = [(value, f"{momenta[i]}*{momenta[j]}") for (i, j), value in form.items()]
    return _sum([*terms, (line.constant, "")], symbols)


def _intvec(entries: Iterable[int]) -> str:
    return f"intvec({','.join(map(str, entries)) or 0})"


def _declaration(kind: str, name: str, entries: Sequence[str]) -> str:
    if not entries:
        return f"{kind} {name};"
    return f"{kind} {name} =\n" + ",\n".join(f"  {entry}" for entry in entries) + ";"


def _lines(job: Job) -> Iterator[str]:
    originals = (*job.symbols, *job.loop_momenta, *job.external_momenta)
    names = Names(Table(job.name, originals, (), (), lambda row, names: iter(())), _fits).symbols
    symbols, momenta = names[: len(job.symbols)], names[len(job.symbols) :]
    externals, size = momenta[len(job.loop_momenta) :], len(job.propagators)
    one = Rational.of(job.ring, 1)
    products = [
        _sum([(one, f"{first}*{second}"), (-job.gram[i][j], "")], symbols)
        for i, first in enumerate(externals)
        for j, second in enumerate(externals[i:], i)
    ]
    in_amplitudes = (integral for amplitude in job.amplitudes for integral, _ in amplitude.terms)
    wanted = dict.fromkeys([*job.targets, *in_amplitudes])

    # json.dumps leaves no line break, so a user's text cannot leave its comment.
    yield f"// The family {json.dumps(job.name)}. SINGULARPATH must hold `ibpbridge singular-path`."
    for original, name in zip(originals, names, strict=True):
        if name != original:
            yield f"// {json.dumps(original)} is written as {name}."
    yield 'LIB "ibpbridge.lib";\n'
    yield "// Parameters: the dimension, then the invariants. Variables: loop momenta, then external ones."
    yield f"ring momenta = (0,{','.join([symbols[-1], *symbols[:-1]])}), ({','.join(momenta)}), dp;"
    yield "// Each of these is zero."
    yield _declaration("ideal", "products", products)
    yield _declaration(
        "ideal", "propagators", [_propagator(job, k, momenta, symbols) for k in job.propagators]
    )
    yield f"def family = ibpFamily({len(job.loop_momenta)}, products, propagators);"
    yield "setring family;\n"
    yield _declaration("list", "topSectors", [_intvec(corner(sector, size)) for sector in job.top_sectors])
    yield f"intvec cut = {_intvec(line + 1 for line in lines_of(job.cut))};"
    if job.amplitudes:
        yield "// These include the integrals of the amplitudes; their coefficients are left out."
    yield _declaration("list", "wanted", [_intvec(integral) for integral in wanted])
    if job.preferred_masters:
        yield "// The job's preferred masters are left out: the library chooses its own."
    yield "\n// To try:"
    yield "//   ibpBaikov(cut);"
    yield "//   ibpIntersect(topSectors[1], cut, 3);"
    if wanted:
        yield '//   ibpPrintTable(ibpReduce(wanted, "cut", cut));'


def job_script(job: Job) -> str:
    """ASCII text that defines the family, and leaves its ring as the basering."""
    return "".join(f"{line}\n" for line in _lines(job))
