import os
import platform
import random
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibpbridge.records import decode, encode
from ibpbridge.trace import kernel
from ibpbridge.trace.graph import ONE
from ibpbridge.trace.plain import evaluate_plainly
from ibpbridge.trace.program import Trace
from ibpbridge.trace.recorder import Recorder

PRIMES = [2**30 + 3, 2**31 - 1, 2**40 - 87, 2**48 - 59]


def summed(recorder, pairs):
    return int(recorder.sums(1, np.zeros(len(pairs), np.int64), *np.array(pairs).T)[0])


def random_trace(generator, variables=3):
    recorder = Recorder(variables)
    nodes = [
        *recorder.variables,
        *(recorder.constant(generator.randrange(-(10**30), 10**30)) for _ in range(3)),
    ]
    for _ in range(generator.randrange(1, 120)):
        if generator.random() < 0.25:
            nodes.append(recorder.negative_inverse(generator.choice(nodes)))
        else:
            length = generator.choice([1, 2, 3, 70])
            nodes.append(summed(recorder, [generator.choices(nodes, k=2) for _ in range(length)]))
    return recorder.finish(generator.choices(nodes, k=6))


def compare(seed, prime):
    generator = random.Random(seed)
    trace = random_trace(generator)
    points = []
    for _ in range(generator.choice([1, 5, 20])):
        first = [generator.randrange(prime) for _ in range(2)]
        points += [[*first, generator.randrange(prime)] for _ in range(generator.randrange(1, 5))]
    expected = [evaluate_plainly(trace, point, prime) for point in points]
    assert trace.evaluate(np.array(points), prime).tolist() == expected
    stored = decode(Trace, encode(trace)).select([4, 1])
    assert stored.evaluate(np.array(points), prime).tolist() == [[row[4], row[1]] for row in expected]


@given(st.integers(0, 10**6), st.sampled_from(PRIMES))
def test_the_kernel_agrees_with_python_integers(seed, prime):
    compare(seed, prime)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_longest_sum_of_the_largest_residues_is_exact(sign):
    prime, length = PRIMES[-1], kernel.LONGEST_SUM
    recorder = Recorder(2 * length)
    x, y = recorder.variables[:length], recorder.variables[length:]
    trace = recorder.finish([summed(recorder, [(a, y[-1]) for a in x])])
    point = [prime // 2 - k for k in range(length)] + [sign * (prime // 2)] * length
    assert trace.evaluate(np.array([point]), prime)[0, 0] == sum(point[:length]) * point[-1] % prime


def test_a_vanishing_pivot_spoils_its_own_point_only():
    recorder = Recorder(2)
    x, y = recorder.variables
    trace = recorder.finish([recorder.negative_inverse(x), recorder.negative_inverse(y), ONE])
    prime = PRIMES[-1]
    values = trace.evaluate(np.array([[0, 1], [0, 2], [-1, 0], [-1, 1]] * 20), prime)
    assert values.tolist() == [[-1] * 3, [-1] * 3, [-1] * 3, [1, prime - 1, 1]] * 20


def test_a_prime_beyond_exact_arithmetic_is_refused():
    with pytest.raises(ValueError, match="not between"):
        random_trace(random.Random(0)).evaluate(np.ones((1, 3), np.int64), 2**61 - 1)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_vector_instructions_are_emitted():
    if "+fma" not in numba.core.codegen.get_host_cpu_features().split(","):
        pytest.skip("this CPU has no FMA")
    run = numba.njit(kernel._run.py_func)
    run(np.zeros(0, np.int32), kernel.new_slots(1), PRIMES[0], np.zeros(kernel.LANES, bool))
    lines = run.inspect_asm(run.signatures[0]).splitlines()
    assert sum("vfmadd" in line and ("ymm" in line or "zmm" in line) for line in lines) >= 4


def test_the_kernel_is_exact_on_a_cpu_without_fma(tmp_path):
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = "from test_kernel import *\nfor seed in range(12): compare(seed, PRIMES[seed % 4])"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=os.environ | settings
    )
    assert done.returncode == 0
