"""Partial fractions: size and time of whole tables, and a sample of their coefficients beside pfd.lib.

    python benchmarks/apart.py [CASE...] [--keep FOLDER] [--sample N] [--longest TERMS]

A table that is in FOLDER already is not reduced again. The sample needs Singular. Both sides get a factored
denominator, and write the inverse denominators as q1, q2, ...; CPU times leave out starting and reading.
"""

import argparse
import random
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from reductions import CASES, job_file, measure

from ibpbridge import open_result
from ibpbridge.algebra.rational import polynomial_text
from ibpbridge.formats.export.formulas import coefficient_text
from ibpbridge.interpolation.coefficient import Coefficient, Coefficients
from ibpbridge.results.apart.decomposition import Decomposer, warm_up
from ibpbridge.results.apart.denominators import survey
from ibpbridge.results.apart.text import nested

FORMATS = {"pentabox": "json", "canonical": "mathematica"}


def whole_table(name: str, folder: Path, scratch: Path, workers: int) -> None:
    out, exported, format = folder / name, scratch / "export", FORMATS.get(name, "mathematica")
    if not out.exists():
        measure("reduce", job_file(CASES[name], scratch), "--out", out, *CASES[name].options)
    shutil.rmtree(out / "apart", ignore_errors=True)
    for options in ((), ("--apart", "--workers", str(workers))):
        usage = measure("export", out, "--format", format, "--output", exported, *options)
        print(
            f"{name}, {format} {' '.join(options)}: {exported.stat().st_size / 1e6:.1f} MB, {usage}",
            flush=True,
        )


def with_pfd(coefficient: Coefficient, symbols: tuple[str, ...], scratch: Path) -> tuple[float, int]:
    """CPU seconds and characters. Its scale is left out, in favour of pfd.lib."""
    top = coefficient.numerator.to_flint()
    for factor, power in coefficient.factors:
        top *= factor ** max(power, 0)
    below = [(polynomial_text(factor.terms(), symbols), -k) for factor, k in coefficient.factors if k < 0]
    (script := scratch / "pfd.sing").write_text(
        f"""LIB "pfd.lib"; printlevel = 0; system("--ticks-per-sec", 1000);
        ring R = 0, ({",".join(symbols)}), dp; short = 0;
        poly above = {polynomial_text(top.terms(), symbols)};
        ideal factors = {",".join(text for text, _ in below)};
        list below = factors, intvec({",".join(str(k) for _, k in below)});
        int begun = timer;
        list found = pfd(above, below);
        int used = timer - begun;
        getStringpfd_indexed(found); used; quit;"""
    )
    command = ["Singular", "-q", "-t", "--no-rc", str(script)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, stdin=subprocess.DEVNULL)
    *_, text, milliseconds = done.stdout.splitlines()
    if "? " in done.stdout:
        raise SystemExit(done.stdout[-2000:])
    return int(milliseconds) / 1000, len(text.replace(" ", ""))


def beside_pfd(out: Path, scratch: Path, count: int, longest: int) -> None:
    result = open_result(out)
    lengths, denominators = result.stored.index.lengths, survey(result.stored, {})[0]
    places = random.Random(1).sample(np.flatnonzero((lengths >= 100) & (lengths <= longest)).tolist(), count)
    sample = [result.stored.coefficient(place) for place in places]
    warm_up(denominators)
    begun, size = time.process_time(), 0
    for _, own, found in Decomposer(denominators, 0).decomposed(Coefficients.of(dict(enumerate(sample)))):
        factors = [*(f"*q{k + 1}" for k in own), *(f"*{name}" for name in result.symbols)]
        size += len(coefficient_text(nested(Coefficients.of({0: found}), range(len(factors)), factors)[0]))
        count -= 1
    seconds = time.process_time() - begun
    if count:
        raise SystemExit(f"{count} coefficients of the sample were left in the compact form")
    theirs, their_size = np.sum([with_pfd(each, result.symbols, scratch) for each in sample], axis=0)
    plain = sum(len(coefficient_text(each.printed(result.symbols))) for each in sample)
    print(f"  {len(sample)} coefficients of 100 to {longest} terms: {plain} characters")
    print(
        f"  ibpbridge {seconds:.3f} s, {size} characters; pfd.lib {theirs:.1f} s, {their_size:.0f} characters"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(FORMATS), help="of reductions.py")
    parser.add_argument("--keep", type=Path, help="the folder of the runs")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--sample", type=int, default=10, help="coefficients for pfd.lib; 0 for none")
    parser.add_argument("--longest", type=int, default=3000, help="terms of a numerator in the sample")
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"unknown case {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        warm_up([])
        for name in options.cases:
            whole_table(name, folder, Path(scratch), options.workers)
            if options.sample and shutil.which("Singular"):
                beside_pfd(folder / name, Path(scratch), options.sample, options.longest)


if __name__ == "__main__":
    main()
