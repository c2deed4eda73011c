"""The key `targets` of a job file: single integrals, batches of them, and ranges."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, combinations
from math import comb

from ibpbridge.errors import InputError
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.sectors import by_size, integrals_in, lines_of, most_dots, shells_in
from ibpbridge.formats.batches import LONGEST
from ibpbridge.formats.document import TargetBatch, YamlValue, node_of
from ibpbridge.formats.job.integrals import MAX_INDEX, MAX_TARGETS, IndexRules
from ibpbridge.formats.text import quoted

_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_POSITIVE = bytes(0 < byte < 128 for byte in range(256))
_ALLOWED = bytes(index % 256 for index in range(-MAX_INDEX, MAX_INDEX + 1))


@dataclass(frozen=True)
class _Range:
    """At most `rank` numerators and `dots` dots, with positive indices that add up to at most `positive`."""

    node: YamlValue
    positive: int | None
    rank: int
    dots: int | None
    top_sector_only: bool

    @staticmethod
    def read(node: YamlValue) -> "_Range":
        fields = node.fields(("s",), ("r", "dots", "top_sector_only"))
        bounds = {key: fields[key].integer() for key in ("r", "s", "dots") if key in node.entries()}
        for key, bound in bounds.items():
            if bound < 0:
                fields[key].fail(f"{key} cannot be negative")
        if len(bounds) == 1:
            node.fail("a range needs r or dots beside s")
        flag = fields["top_sector_only"].text() if "top_sector_only" in node.entries() else "false"
        if flag.lower() not in _FLAGS:
            fields["top_sector_only"].fail(f"expected true or false, found {quoted(flag)}")
        return _Range(node, bounds.get("r"), bounds["s"], bounds.get("dots"), _FLAGS[flag.lower()])

    def _most_dots(self, lines: int) -> int:
        return most_dots(lines, self.positive, self.dots)

    def _in_one_sector(self, lines: int, size: int) -> int:
        dots = self._most_dots(lines)
        return comb(lines + dots, lines) * comb(size - lines + self.rank, size - lines)

    def sectors(self, tops: Sequence[Sector], size: int) -> list[Sector]:
        found: set[Sector] = set()
        for top in tops:
            bits = [1 << k for k in lines_of(top)]
            lengths = [len(bits)] if self.top_sector_only else range(1, len(bits) + 1)
            lengths = [n for n in lengths if n and self._most_dots(n) >= 0]
            # The sectors alone may be too many to list.
            _check_count(self.node, sum(comb(len(bits), n) * self._in_one_sector(n, size) for n in lengths))
            found.update(sum(lines) for n in lengths for lines in combinations(bits, n))
            _check_count(self.node, len(found))
        if not found:
            self.node.fail("the range is empty: r is less than the number of lines")
        fewest = min(sector.bit_count() for sector in found)
        if self._most_dots(fewest) >= MAX_INDEX or (self.rank > MAX_INDEX and fewest < size):
            self.node.fail(f"the range has an index beyond the limit of {MAX_INDEX}")
        return by_size(found)

    def count(self, sectors: Sequence[Sector], size: int) -> int:
        return sum(self._in_one_sector(sector.bit_count(), size) for sector in sectors)

    def integrals(self, sectors: Sequence[Sector], size: int) -> Iterator[Integral]:
        for sector in sectors:
            for shell in shells_in(sector, size, self._most_dots(sector.bit_count()), self.rank):
                yield from integrals_in(sector, size, *shell)


def _check_count(node: YamlValue, count: int) -> None:
    if count > MAX_TARGETS:
        node.fail(f"at least {count:,} targets, more than the limit of {MAX_TARGETS:,}")


def is_range(node: YamlValue) -> bool:
    """Whether a target is a range, and no integral or amplitude."""
    keys = set(node.value) if isinstance(node.value, dict) else set()
    return bool(keys & {"r", "s", "dots", "top_sector_only"}) and not keys & {"name", "terms"}


def target_items(node: YamlValue) -> list[YamlValue]:
    """A range may stand alone."""
    return [node] if is_range(node) else node.items()


def read_targets(node: YamlValue, index_rules: IndexRules) -> list[Integral]:
    """All but the amplitudes, which may stand in the same list. They are counted before they are read."""
    items = [item for item in target_items(node) if is_range(item) or not isinstance(item.value, dict)]
    tops = index_rules.top_sectors or ((1 << index_rules.listed) - 1,)
    ranges: dict[int, Iterator[Integral]] = {}
    count = 0
    for at, item in enumerate(items):
        if is_range(item):
            bounds = _Range.read(item)
            sectors = bounds.sectors(tops, index_rules.size)
            ranges[at] = bounds.integrals(sectors, index_rules.size)
            count += bounds.count(sectors, index_rules.size)
        else:
            count += item.size if isinstance(item, TargetBatch) else 1
    _check_count(node, count)
    targets: list[Integral] = []
    for at, item in enumerate(items):
        if isinstance(item, TargetBatch):
            targets += _all_at_once(item, index_rules) or map(index_rules.integral, item.nodes())
        else:
            targets += ranges.get(at) or [index_rules.integral(item)]
    return targets


def _all_at_once(batch: TargetBatch, index_rules: IndexRules) -> list[Integral] | None:
    """None if anything is unusual; reading one integral at a time then finds the place and the cause."""
    rows = batch.rows()
    if not rows or batch.name not in ("", index_rules.name):
        return None
    lengths = set(map(len, rows))
    if min(lengths) < index_rules.listed or max(lengths) > index_rules.size:
        return None
    if lengths != {index_rules.size}:
        rows = [[*row, *[0] * (index_rules.size - len(row))] for row in rows]
    try:
        indices = array("b", chain.from_iterable(rows)).tobytes()
        signs = indices.translate(_POSITIVE)
        for corner in {signs[at : at + index_rules.size] for at in range(0, len(signs), index_rules.size)}:
            index_rules.check(list(corner))
    except (OverflowError, InputError):
        return None
    return None if indices.translate(None, _ALLOWED) else list(map(tuple, rows))


def targets_node(data: object, source: str) -> YamlValue:
    """`node_of` for the targets of a document, with its lists of integers in batches."""
    if hasattr(data, "tolist"):
        data = data.tolist()
    if not isinstance(data, list | tuple):
        return node_of(_with_flag_as_text(data), source, "targets", 1)

    def nodes(part: Sequence[object], start: int) -> list[YamlValue]:
        numbered = enumerate(part, start + 1)
        return [node_of(_with_flag_as_text(item), source, f"targets {k}", 2) for k, item in numbered]

    items: list[YamlValue] = []
    for start in range(0, len(data), LONGEST):
        part = data[start : start + LONGEST]
        if set(map(type, part)) <= {list, tuple} and set(map(type, chain.from_iterable(part))) == {int}:
            slowly = partial(nodes, part, start)
            items.append(
                TargetBatch(None, source, "targets", size=len(part), rows=partial(list, part), nodes=slowly)
            )
        else:
            items += nodes(part, start)
    return YamlValue(items, source, "targets")


def _with_flag_as_text(item: object) -> object:
    """Everywhere else a Boolean is a name that YAML has spoilt."""
    if isinstance(item, Mapping) and isinstance(flag := item.get("top_sector_only"), bool):
        return {**item, "top_sector_only": str(flag)}
    return item
