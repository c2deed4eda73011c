"""Sectors with a divergence that the dimension does not regulate, as beside a light-cone line.

Their identities drop surface terms that do not vanish, and so say false things of well-defined subsectors.
"""

from collections.abc import Iterable, Sequence

from ibpbridge.algebra.elimination import Echelon, Rows
from ibpbridge.family.family import Family
from ibpbridge.family.job import Integral, Sector
from ibpbridge.family.labels import label_text
from ibpbridge.family.sectors import contains, corner, lines_of, sector_of, sector_text
from ibpbridge.planning.survey import Survey


def lost_corners(survey: Survey, relations: Sequence[dict[int, int]], prime: int) -> list[Integral]:
    """The corner integrals that are masters of their own sectors, and yet zero by these relations."""
    corners = [master for master in survey.masters if master == corner(sector_of(master), len(master))]
    echelon = Echelon(Rows.of(relations), len(survey.masters), prime)
    forms = echelon.expand([survey.masters.index(master) for master in corners])
    return [master for master, form in zip(corners, forms, strict=True) if not form]


def divergence(family: Family, sources: Iterable[Sector], lost: Sequence[Integral]) -> str | None:
    """Why the relations among masters that the `sources` give are false, or None if they can be trusted.

    A true relation can set a corner to zero on the job's cut, which removes its other terms.
    """
    for source in sources:
        linear = sum(1 << k for k in lines_of(source) if family.is_linear(k))
        killed = [master for master in lost if contains(source, sector_of(master))]
        if killed and (linear or not family.job.cut):
            effect = f"set {label_text(killed[0])} to zero, though it has a scale"
        elif any(contains(source, sector) and family.is_boost_invariant(sector) for sector in family.sectors):
            effect = "relate masters that are independent"
        else:
            continue
        return (
            f"the identities of the sector with lines {sector_text(source)} {effect}. That sector has a "
            "rapidity divergence, which d does not regulate: it needs an analytic regulator on line "
            f"{sector_text(linear or source)}, and indices here are integers"
        )
    return None
