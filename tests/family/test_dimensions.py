import pytest

from ibpbridge.family.dimensions import mass_dimensions, scalings
from ibpbridge.formats.job.job_file import job_from_document


def one_loop(invariants, square, propagators):
    return job_from_document(
        {
            "name": "bubble",
            "loop_momenta": ["l"],
            "external_momenta": ["p"],
            "invariants": invariants,
            "scalar_products": {"p*p": square},
            "propagators": propagators,
            "top_sector": [1, 1],
        }
    )


@pytest.mark.parametrize(
    ("invariants", "square", "propagators", "expected"),
    [
        (["s", "msq"], "s", ["l^2-msq", "(l+p)^2"], (1, 1)),
        (["s", "m"], "s", ["l^2-m^2", "(l+p)^2"], (2, 1)),
        (["w", "msq"], "1", ["l^2-msq", "-2*l*p-2*w"], (1, 2)),
        (["s", "x"], "s", ["l^2-x*s", "(l+p)^2"], (1, 0)),
        (["x", "msq"], "msq*(1-x)^2/x", ["l^2-msq", "(l+p)^2"], (0, 1)),
        (["s", "y"], "s", ["l^2-1/y", "(l+p)^2"], (-1, 1)),
        (["s", "unused"], "s", ["l^2", "(l+p)^2"], (1, 1)),
        (["s", "a"], "s", ["l^2-1", "(l+p)^2-a"], None),
        (["s"], "s+s^2", ["l^2", "(l+p)^2"], None),
        ([], "3", ["l^2", "(l+p)^2"], None),
    ],
)
def test_mass_dimensions(invariants, square, propagators, expected):
    assert mass_dimensions(one_loop(invariants, square, propagators)) == expected


def test_a_velocity_of_free_length_scales_by_itself():
    job = one_loop(["vv", "w"], "vv", ["l^2", "l*p+w"])
    assert len(scalings(job)) == 2
    assert mass_dimensions(job) == (1, 1)


def test_the_weight_of_an_integral():
    (scaling,) = scalings(one_loop(["w"], "1", ["l^2", "-2*l*p-2*w"]))
    # Grozin's HQET bubble goes as w^(d - 2 n1 - n2).
    assert (scaling.invariants, scaling.measure, scaling.of_integral((3, 1))) == ((1,), 1, -7)
