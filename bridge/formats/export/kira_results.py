"""The files that Kira leaves in results/, laid out as its callers read them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ibpbridge.algebra.rational import Printed
from ibpbridge.family.labels import FamilyIntegral, Label, label_text
from ibpbridge.family.sectors import sector_of
from ibpbridge.formats.export.formulas import by_master, product_text
from ibpbridge.formats.job.target_list import parse_indices

WEIGHT = "Tuserweight"  # Kira's family for unknowns that are integers


@dataclass(frozen=True)
class _Language:
    suffix: str
    rule: str  # its first line
    term: str
    zero: str
    between: str
    start: str = ""
    end: str = "\n"


_LANGUAGES = {
    "kira2math": _Language(".m", "{} -> \n", " + {}*({})\n", " + 0\n", ",\n", "{\n", "}\n"),
    "kira2form": _Language(".inc", "id {} = \n", " + {}*({})\n", " + 0\n", ";\n\n", end=";\n"),
    "kira2formfill": _Language(".h", "Fill {} = \n", " + {}*({})\n", " + 0\n", ";\n\n", end=";\n"),
    "kira2file": _Language(".kira", "{}*(-1)\n", "{}*({})\n", "", "\n"),
}


def file_name(kind: str, stem: str) -> str:
    """Of an export. The stem is a list's path, a family, or a range's numbers."""
    return f"kira_{stem.replace('/', '')}{_LANGUAGES[kind].suffix}"


def integral_of(label: Label) -> FamilyIntegral:
    """Also for the unknowns of a system, and for the sums among the preferred masters."""
    if isinstance(label, FamilyIntegral):
        return label
    head, bracket, indices = label_text(label).partition("[")
    return (
        FamilyIntegral(head, parse_indices(indices[:-1])) if bracket else FamilyIntegral(WEIGHT, (int(head),))
    )


def name_of(label: Label, kind: str = "kira2math") -> str:
    """With no spaces: AMFlow reads the first word of a line."""
    family, indices = integral_of(label)
    listed = ",".join(map(str, indices))
    if kind == "kira2file" and family == WEIGHT:
        return listed
    return f"{family}({listed})" if kind.startswith("kira2form") else f"{family}[{listed}]"


def masters_text(masters: Iterable[Label]) -> str:
    """Each with the number of its sector."""
    lines = [(name_of(master), str(sector_of(integral_of(master).indices))) for master in masters]
    left, right = (max((len(line[k]) for line in lines), default=0) for k in (0, 1))
    return "".join(f"{name:<{left}} # {sector:>{right}}\n" for name, sector in lines)


def _form_coefficient(value: Printed) -> str:
    numerator, denominator = product_text(value.numerator), product_text(value.denominator)
    return numerator if denominator in ("", "1") else f"num({numerator})*den({denominator})"


def rules_text(
    kind: str, masters: Sequence[Label], rules: Iterable[tuple[Label, Iterable[tuple[int, Printed]]]]
) -> Iterator[str]:
    """Each rule is its left side, and its terms by their positions in `masters`."""
    language, names = _LANGUAGES[kind], [name_of(master, kind) for master in masters]
    yield language.start
    for number, (target, terms) in enumerate(rules):
        yield language.between * bool(number) + language.rule.format(name_of(target, kind))
        rest = language.zero
        formulas = (
            ((j, _form_coefficient(value)) for j, value in terms)
            if kind.startswith("kira2form")
            else by_master(terms)
        )
        for column, formula in formulas:
            yield language.term.format(names[column], formula)
            rest = ""
        yield rest
    yield language.end


def point_template(symbols: int, rules: Iterable[tuple[Label, Sequence[Label]]]) -> str:
    """One point of `numerical_points`, with %d for each value and then for each coefficient."""

    def name(label: Label) -> str:
        return name_of(label).replace("%", "%%")

    texts = (
        f"{name(target)} ->\n" + ("".join(f" + {name(master)}*%d\n" for master in masters) or "0\n")
        for target, masters in rules
    )
    return "{{" + ", ".join(["%d"] * symbols) + "},\n{" + ",\n".join(texts) + "}}"
