"""The values that an export stands for, at one point modulo a prime. Shares no code with the package.

FORM and Singular exports are loaded in those programs; the others are parsed here. Every format gives
{target: {master: residue}}, with keys such as "box[1,0,1,0]", "f1" and "df1ds" (the derivative of f1 by s).
Zero terms, and rules that say a master is itself, are left out. sqrt(x) is evaluated as x^3 + 7: any function
would do, because all that matters is that every format has the same radicand.
"""

import json
import re
import shutil
import subprocess
from collections import defaultdict

import pytest

from ibpbridge.formats.export import SUFFIXES

PRIME = 2**31 - 1
FORMATS = tuple(SUFFIXES)  # so that a new format fails here until it can be read


def value_of(text, point, prime=PRIME):
    """Of an infix formula. Refuses what the JSON export may not hold, such as a negative exponent."""
    tokens = ["", *reversed(re.findall(r"\w+|\S", text))]

    def factor():
        token = tokens.pop()
        if token in ("+", "-"):
            return factor() * (1 if token == "+" else -1)
        if token in ("(", "sqrt", "Sqrt"):
            opening = token if token == "(" else tokens.pop()
            value = total()
            assert opening + tokens.pop() == ("[]" if token == "Sqrt" else "()")
            value = value if token == "(" else value**3 + 7
        else:
            value = int(token) if token.isdigit() else point[token]
        if tokens[-1] == "^":
            tokens.pop()
            value = pow(value, int(tokens.pop()), prime)
        return value

    def total():
        result = 0
        while True:
            value = factor()
            while tokens[-1] in ("*", "/"):
                value = value * (factor() if tokens.pop() == "*" else pow(factor(), -1, prime)) % prime
            result += value
            if tokens[-1] not in ("+", "-"):
                return result % prime

    value = total()
    assert tokens == [""], f"unread text in {text[:80]}"
    return value


def label(family, value):
    return value if isinstance(value, str) else f"{family}[{','.join(map(str, value))}]"


def derivative(master, variable):
    head, bracket, indices = master.partition("[")
    return f"d{head}d{variable}{bracket}{indices}"


def _matrix_rules(basis, matrices):
    for variable, matrix in matrices:
        for master, row in zip(basis, matrix, strict=True):
            yield derivative(master, variable), list(zip(basis, row, strict=True))


def _json(text):
    table = json.loads(text)
    if "matrices" in table:
        return _matrix_rules(table["basis"], table["matrices"].items())

    def name(entry):
        (key,) = entry.keys() & {"integral", "amplitude", "basis", "unknown"}
        return label(table["family"], entry[key])

    return [
        (name(rule), [(name(term), term["coefficient"]) for term in rule["terms"]]) for rule in table["rules"]
    ]


def _nested(text):
    """Mathematica's lists as Python's; whatever else stands between commas stays text."""
    stack, start, depth = [[]], 0, 0
    for found in re.finditer(r"[\[\]{},]", text):
        depth += (found[0] == "[") - (found[0] == "]")
        if found[0] in "{,}" and not depth:
            if piece := text[start : found.start()].strip():
                stack[-1].append(piece)
            start = found.end()
            if found[0] == "{":
                stack.append([])
            elif found[0] == "}":
                stack[-2].append(stack.pop())
    assert len(stack) == 1 and not text[start:].strip()
    ((whole,),) = stack
    return whole


def _mathematica(text):
    text = re.sub(r"\(\*.*?\*\)", "", text).strip()
    if scope := re.fullmatch(r"With\[\{(.*?)\},(.*)\]", text, re.DOTALL):
        meanings = dict(re.findall(r"(\w+) = ([^,]*)", scope[1]))
        text = re.sub(
            r"\w+", lambda name: f"({meanings[name[0]]})" if name[0] in meanings else name[0], scope[2]
        )
    items = _nested(text)
    if items[:1] == ['"basis" ->']:
        _, basis, _, matrices = items
        variables = [key.removesuffix(" ->") for key in matrices[::2]]
        return _matrix_rules(basis, zip(variables, matrices[1::2], strict=True))
    rules = []
    for item in items:
        target, terms = item.split(" ->")
        first, *rest = terms.split("\n  + ")
        assert first == ("" if rest else " 0")
        rules.append((target, [term.split("*", 1) for term in rest]))
    return rules


def _kira(text):
    for block in filter(None, text.split("\n\n")):
        (target, minus_one), *terms = (line.split("*", 1) for line in block.split("\n"))
        assert minus_one == "(-1)"
        yield target, terms


def _fire(text, family):
    rules, integrals = _nested(text)
    names = {}
    for number, (problem, indices) in integrals:
        head = family if problem == "1" else json.loads(problem)
        names[number] = label(head, indices) if indices else head
    ruled = [number for number, _ in rules]
    assert sorted(ruled) == sorted(names), "FIRE wants one rule for every integral, masters included"
    return [(names[number], [(names[n], json.loads(value)) for n, value in terms]) for number, terms in rules]


def _run(command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0 and "? " not in done.stdout and "// **" not in done.stdout, done.stdout[
        -2000:
    ]
    return done.stdout


def _form(text, point, folder):
    targets = re.findall(r"^id (.*) =", text, re.MULTILINE)
    declared = re.search(r"^Symbols (.*);", text, re.MULTILINE)
    values = "".join(
        f"id {name} = {point[name]};\n"
        for name in (declared[1].split(", ") if declared else ())
        if name in point
    )
    expressions = "".join(f"Local [row{k}] = {target};\n" for k, target in enumerate(targets))
    (folder / "table.inc").write_text(text)
    (folder / "load.frm").write_text(
        "#-\nOff statistics;\n#include table.inc # declarations\nSymbol [any];\n"
        f"{expressions}#include table.inc # rules\n{values}Argument;\n{values}EndArgument;\n"
        "id den([any]?) = 1/[any];\nid sqrt_([any]?) = [any]^3 + 7;\nPrint +s;\n.end\n"
    )
    output = re.sub(r"[\s\\]", "", _run(["form", "-q", "load.frm"], folder))
    sums = re.findall(r"\[row\d+\]=(.*?);", output)
    for target, total in zip(targets, sums, strict=True):
        pattern = r"(?!$)([+-]?)([0-9/]*)\*?((?:[A-Za-z]\w*(?:\([^)]*\))?)?)"
        terms = [(name or "1", sign + (number or "1")) for sign, number, name in re.findall(pattern, total)]
        yield target, terms


def _singular(text, family, point, folder):
    variables = re.search(r"^ring .*\((.*)\)", text, re.MULTILINE)[1].split(", ")
    (folder / "table.sing").write_text(text)
    (folder / "load.sing").write_text(
        f'< "table.sing";\nmap @at = ibpRing, {", ".join(str(point.get(name, 0)) for name in variables)};\n'
        """int @i, @k; list @term; poly @value;
        if (defined(denominators)) {
          ideal @below = @at(denominators);
          int @first = nvars(ibpRing) - ncols(@below);
          for (@k = 1; @k <= ncols(@below); @k++) { @at[@first + @k] = 1 / @below[@k]; }
        }
        proc @show(def @l) {
          if (typeof(@l) == "intvec") { return("[" + string(@l) + "]"); }
          return(@l);
        }
        if (defined(invariants)) { "variables|" + string(invariants); }
        for (@i = 1; @i <= size(targets); @i++) {
          "target|" + @show(targets[@i]);
          for (@k = 1; @k <= size(rules[@i]); @k++) {
            @term = rules[@i][@k];
            ideal @parts = @term[2], @term[3];
            if (size(@term) == 4) { @parts[3] = @term[4]; }
            @parts = @at(@parts);
            @value = @parts[1] / @parts[2];
            if (size(@term) == 4) { @value = @value * (@parts[3]^3 + 7); }
            "term|" + @show(masters[@term[1]]) + "|" + string(@value);
            kill @parts;
          }
        }
        quit;
        """
    )
    rules, invariants = [], []
    for line in _run(["Singular", "-q", "-t", "--no-rc", "load.sing"], folder).splitlines():
        kind, name, *value = line.split("|")
        name = family + name if name.startswith("[") else name
        if kind == "variables":
            invariants = name.split(",")
        elif kind == "target":
            rules.append((name, []))
        else:
            rules[-1][1].append((name, *value))
    if invariants:
        size = len(rules) // len(invariants)
        return [(derivative(name, invariants[k // size]), terms) for k, (name, terms) in enumerate(rules)]
    return rules


def exported_values(text, format, family, point, folder, notes=(), prime=PRIME):
    """`point` gives an integer for each symbol. `notes` are the exporter's, and undo its changes of names."""
    changes = re.findall(r"the (.*?) '(.*)' is written as (\w+)", "\n".join(notes))
    original = {new: old for _, old, new in changes}
    if constant := re.search(r"the constant 1 is written as (\w+)", "\n".join(notes)):
        original[constant[1]] = "1"
    point = point | {new: point[old] for kind, old, new in changes if kind == "symbol"}
    readers = {
        "json": lambda: _json(text),
        "mathematica": lambda: _mathematica(text),
        "form": lambda: _form(text, point, folder),
        "singular": lambda: _singular(text, family, point, folder),
        "kira": lambda: _kira(text),
        "fire": lambda: _fire(text, family),
    }

    def key(name):
        if format == "form":
            name = name.replace("(", "[").replace(")", "]")
        head, bracket, indices = re.sub(r"^weight\[(\d+)\]$", r"\1", name).partition("[")
        if format == "kira" and re.fullmatch(r"0(,0)*\]", indices):
            bracket = indices = ""
        return original.get(head, head) + bracket + indices

    values = {}
    for target, terms in readers[format]():
        row = defaultdict(int)
        for master, coefficient in terms:
            row[key(master)] += value_of(coefficient, point, prime)
        row = {master: value % prime for master, value in row.items() if value % prime}
        if row != {key(target): 1}:
            values[key(target)] = row
    return values
