"""Names that each export's language can take, and stand-ins for the others."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import chain, count
from typing import NamedTuple, TypeAlias

from ibpbridge.family.labels import FamilyIntegral, Label, Named
from ibpbridge.formats.kira.sum_names import SUM_HEAD, is_sum_name
from ibpbridge.results.table import Table

# What reservedNameList(), names(Top) and names(Standard) give in Singular 4.3.
_SINGULAR_WORDS = """
    ASSUME ERROR Float GCD IN LIB NF QQ RETURN Standard TRACE Top ZZ alias align and apply attrib bareiss
    betti bigint bigintmat bracket branchTo break breakpoint char char_series charstr checkww chinrem
    cleardenom close coef coeffs continue contract convhull create_ring cring crossprod datetime dbprint
    def defined deg degBound degree delete delkbclass denominator det diff dim div division dump echo
    eliminate else envelope eval example execute exit export exportto extgcd facstd factmodd factorize
    farey fetch fglm fglmquot find finduni for forif fprintf freemodule fres frwalk gcd gen getdump
    groebner help highcorner hilb hilbRing homog hres ideal if imap impart importfrom indepSet insert int
    interpolation interred intersect intersect1 intmat intvec jacob janet jet kbase kbclass kbprepare
    keepring kernel kill killattrib koszul kres laguerre lead leadcoef leadexp leadmonom lift liftstd link
    list listvar load lres ludecomp luinverse lusolve map matrix max maxideal memory min minbase minor
    minpoly minres mod mod_init module modulo monitor monomial mpresmat mres mstd mult multBound
    multiplicity nameof names nc_algebra ncalgebra ncols newline newstruct noether not npars nres nrows
    number numerator nvars open oppose opposite option or ord ordstr package pagewidth par par2varRing
    parameter pardeg parse_L1 parse_L2 parse_L3 parse_ordering parse_var parstr pause poly polyBucket
    preimage prime primefactors print printf printlevel proc prune pyobject qhweight qrds qring qslimgb
    quit quot quot1 quote quotient quotient0 quotient1 quotient2 quotient3 quotient4 quotient5 quotientList
    random rank read reduce regularity repart res reservedName reservedNameList resolution restart
    resultant return rightstd ring ring_list ringlist rtimer rvar sba setring short simplex simplify size
    slimgb smatrix sortvec sprintf sqrfree sres status std stdfglm stdhilb string subst system syz tensor
    test timer trace transpose tuple_to_tokens twostd type typeof univariate uressolve vandermonde var
    variables varstr vdim vector verbose voice waitall waitfirst wedge weight weightKB weightmon while
    whileif widkbase write
    basering Current
"""
# Every built-in name of Mathematica begins with a capital. These are the short ones; a longer word of letters
# is taken for built in.
_MATHEMATICA_WORDS = """
    C D E I K N O Do Dt If Im In On Or Pi Re Tr Up Abs All And Arg Ask Cap Cos Cot Csc Cup Day Del Det Div Dot
    End Erf Exp Fit For GCD Get Hue Key LCM Log Map Max Min Mod Nor Not Now Off Out Put Red Row Run Sec
    Set Sin Sow Sum Tan Top URL Vee Xor Log2 Log10
"""
_SINGULAR = {*_SINGULAR_WORDS.split(), "ibpRing", "masters", "targets", "rules", "invariants", "denominators"}
_MATHEMATICA = set(_MATHEMATICA_WORDS.split())
_INDEXED = re.compile(r"(.+)\[(-?[0-9]+(?:,-?[0-9]+)*)\]")


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isalnum() and name[0].isalpha()


def fits_mathematica(name: str) -> bool:
    """Whether it is a plain name that is unlikely to be built in."""
    built_in = name in _MATHEMATICA or (name != SUM_HEAD and re.fullmatch("[A-Z][A-Za-z]{3,}", name))
    return _is_plain(name) and not built_in


def fits_form(name: str) -> bool:
    """Whether FORM takes it, and the export does not use it itself."""
    return _is_plain(name) and name != "den"


def fits_singular(name: str) -> bool:
    """Whether it is a name that Singular has not reserved."""
    return _is_plain(name[0] + name[1:].replace("_", "")) and name not in _SINGULAR


def fits_kira(name: str) -> bool:
    """Kira gives two names a meaning of its own, which holds only in the run that defined them."""
    return _is_plain(name[0] + name[1:].replace("_", "")) and name not in (SUM_HEAD, "FORMFACTOR")


def _letters(name: str) -> str:
    """ASCII letters and digits, with Greek letters spelled out."""
    parts = []
    for character in unicodedata.normalize("NFKD", name):
        words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
        if character.isascii() and character.isalnum():
            parts.append(character)
        elif words[:1] == ["GREEK"]:
            parts.append(words[-1].title() if character.isupper() else words[-1].lower())
    return "".join(parts)


def _stand_in(name: str, taken: Collection[str], fits: Callable[[str], bool]) -> str:
    stem = _letters(name)
    candidates = chain([stem, f"x{stem}"], (f"x{stem}x{k}" for k in count(2)))
    return next(each for each in candidates if each and each not in taken and fits(each))


def ascii_labels(table: Table) -> dict[Named, str]:
    """A stand-in for each label that is not ASCII, for a language in which labels are strings."""
    labels = {each: "" for each in chain(table.masters, table.targets) if isinstance(each, Named)}
    taken, given = {label.name.partition("[")[0] for label in labels}, dict[str, str]()
    for label in labels:
        if not label.name.isascii():
            indexed = _INDEXED.fullmatch(label.name)
            head, indices = (indexed[1], f"[{indexed[2]}]") if indexed else (label.name, "")
            if head not in given:
                given[head] = _stand_in(head, taken, _is_plain)
                taken.add(given[head])
            labels[label] = given[head] + indices
    return {label: name for label, name in labels.items() if name}


@cache
def _arguments(count: int, brackets: str) -> str:
    return brackets[0] + ",".join(["%d"] * count) + brackets[1] if count else ""


class Term(NamedTuple):
    """head[indices], or the bare head. The constant 1 of an inhomogeneous system has an empty head."""

    head: str
    indices: tuple[int, ...] = ()

    def text(self, brackets: str) -> str:
        return (self.head or "1") + _arguments(len(self.indices), brackets) % self.indices


# (kind, name, indices), where the last is their number if `padded`, and else 1 or 0.
# Things of different kinds need different names in the export.
_Key: TypeAlias = tuple[str, str, int]


class Names:
    """A table's symbols, masters and targets in one language. Names that fit stay as they are.

    With `derivatives`, the targets of differential equations become functions of their own, such as df1ds.
    With `padded`, zeros will be appended, so T[1] and T[1,0] need different names.
    With `short`, `inverses` has names for the denominators of partial fractions, and `symbols` ends in them.
    """

    def __init__(
        self,
        table: Table,
        fits: Callable[[str], bool],
        derivatives: bool = False,
        padded: bool = False,
        short: bool = False,
    ) -> None:
        self._padded = padded
        self.family = table.family
        # Kira's systems may number their unknowns. Those have no constant, so there "1" is an unknown.
        self.numbered = any(
            isinstance(label, Named) and label.kind == "unknown" and label.name.isdigit()
            for label in table.targets
        )
        symbols: list[_Key] = [("symbol", name, False) for name in table.symbols]
        masters = [self._split(label) for label in table.masters]
        targets = [self._split(label) for label in table.targets]
        if derivatives and table.variables is not None:
            targets = [
                ((f"d/d{variable} {kind}", f"d{name}d{variable}", indexed), indices)
                for variable in table.variables
                for (kind, name, indexed), indices in masters
            ]
        self.notes: list[str] = []
        given = self._assign([*symbols, *dict.fromkeys(key for key, _ in chain(masters, targets))], fits)
        self.symbols = [given[key] for key in symbols]
        self.renamed = dict(zip(table.symbols, self.symbols, strict=True))
        below = table.denominators(self.symbols) if short and table.denominators else []
        free = (name for k in count(1) if (name := f"q{k}") not in given.values())
        self.inverses = dict(zip(free, below, strict=False))
        self.symbols += self.inverses
        self.masters = [Term(given[key], indices) for key, indices in masters]
        self.targets = [Term(given[key], indices) for key, indices in targets]

    def _split(self, label: Label) -> tuple[_Key, tuple[int, ...]]:
        if isinstance(label, FamilyIntegral):
            return ("family", label.family, True), label.indices
        if not isinstance(label, Named):
            return ("family", self.family, True), label
        if label.kind == "unknown":
            if self.numbered:
                return ("unknown", "weight", True), (int(label.name),)
            if label.name == "1":
                return ("constant", "", False), ()
            if found := _INDEXED.fullmatch(label.name):
                indices = tuple(map(int, found[2].split(",")))
                return ("unknown", found[1], len(indices) if self._padded else 1), indices
        if label.kind == "basis" and is_sum_name(label.name):
            return ("basis", SUM_HEAD, True), (int(label.name[len(SUM_HEAD) + 1 : -1]),)
        return (label.kind, label.name, False), ()

    def _assign(self, keys: Sequence[_Key], fits: Callable[[str], bool]) -> dict[_Key, str]:
        given: dict[_Key, str] = {}
        taken: set[str] = set()
        for key in keys:
            if key[1] not in taken and (not key[1] or fits(key[1])):
                given[key] = key[1]
                taken.add(key[1])
        for key in keys:
            if key not in given:
                given[key] = _stand_in(key[1], taken, fits)
                taken.add(given[key])
                self.notes.append(f"the {key[0]} {key[1]!r} is written as {given[key]}")
        return given
