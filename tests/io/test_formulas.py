import random

import numpy as np
import pytest

import robust_lmi as rl
from robust_lmi._io.text.definitions import Definitions

NAMES = {
    "a": {"nominal": 2, "percent": 10},
    "b": {"nominal": 3, "percent": 10},
    "µ": 5,
    "M": "[1 2; 3 4]",
    "d": {"shape": [1, 2]},
}


def value(text, **values):
    result = Definitions(NAMES, None).value(text)
    return result.at(**values) if hasattr(result, "at") else result


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", -1),
        ("[1- 2, 1-2]", [[-1, -1]]),
        ("[a -b +a]", [[2, -3, 2]]),
        ("[a (b -1)]", [[2, 2]]),
        ("[a * -b -1]", [[-6, -1]]),
        ("[1,2;3,4;];", [[1, 2], [3, 4]]),
        ("[1 2 % first; row\n 3 ... on\n -4\r\n]", [[1, 2], [3, -4]]),
        ("[1 2...\n 3]", [[1, 2, 3]]),
        ("-a^2", -4),
        ("a^-1*b", 1.5),
        ("a**2 + b²", 13),
        ("a⁻¹", 0.5),
        ("a/b/2", 1 / 3),
        ("[−1 –2e−1 1d1 .5 1.]", [[-1, -0.2, 10, 0.5, 1]]),
        ("2×μ·a", 20),
        ("M*M", [[7, 10], [15, 22]]),
        ("(a*M)^2", [[28, 40], [60, 88]]),
        ("M.*M - M.^2 + 1./[1 2; 4 8]", [[1, 0.5], [0.25, 0.125]]),
        ("[M' [a b]']", [[1, 3, 2], [2, 4, 3]]),
        ("[zeros(1,2) a; eye(2) ones(2,1)]", [[0, 0, 2], [1, 0, 1], [0, 1, 1]]),
        ("diag([a b]) + diag([1; 1])", [[3, 0], [0, 4]]),
        ("sqrt(4)*cos(pi)", -2),
    ],
)
def test_text_means_what_it_means_in_matlab(text, expected):
    assert np.shape(value(text)) == np.shape(expected)
    np.testing.assert_allclose(value(text), expected)


def test_a_block_enters_by_matrix_products():
    np.testing.assert_allclose(value("M + [0; 1]*d*M", d=[[0.5, 0]]), [[1, 2], [3.5, 5]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "end of text"),
        ("2a", r"products with \*"),
        ("[2a 1]", r"product with \*"),
        ("0,5", "decimals with a point"),
        ("[1 0,5 2]", "decimal comma"),
        ("[1\u202f000 2]", "grouped digits"),
        ("[[1, 2], [3, 4]]", "one row"),
        ("a*5%", "0.05"),
        ("[1 2\n%{\n3 4\n%}\n]", "block comments"),
        ("2^3^2", "add brackets"),
        ("[1 2; 3]", "row 2 has 1 columns"),
        ("[1 2] + [1; 2]", "one size"),
        ("[1 2]*[1 2]", "matrix product"),
        ("1/M", "must be a scalar"),
        ("[1 2", "never closed"),
        ("1/0", "not a finite"),
        ("a/(b - b)", "division by zero"),
        ("(-1)^0.5", "not a finite"),
        ("1e999", "too large"),
        ("a^0.5", "whole number"),
        ("2^a", "cannot be uncertain"),
        ("sqrt(a)", "only constants"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("1 + m", "did you mean 'M'"),
        ("__import__('os')", "not a function"),
        ("a.real", "unexpected '.'"),
    ],
)
def test_doubtful_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(rl.ModelError, match=cause):
        value(text)


def test_the_message_points_at_the_fault():
    with pytest.raises(rl.ModelError) as caught:
        value("[0 1\n -a -zz]")
    assert str(caught.value).splitlines()[-2:] == ["     -a -zz]", "         ^"]


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "1" + ")" * 5000,
        "[" * 5000,
        "1+" * 300_000 + "1",
        "a^1000000000",
        "(a^40)^40",
        "eye(100000)",
        "ones(100000, 1)*ones(1, 100000)",
        "+".join(["ones(1000)"] * 200),
        "((1 + d*[1; 1])^8)^40",
        "1./(a + ones(300))",
        "1/(" + "+".join(f"1/(a + {i}*b + 1)" for i in range(20)) + ")",
    ],
    ids=range(11),
)
def test_text_past_a_limit_is_refused(text):
    with pytest.raises(rl.LimitError):
        value(text)


def test_random_text_gives_a_finite_value_or_a_model_error():
    pieces = [*"abdM0129+-*/^'()[],; .\n%²−", "...", ".*", "./", ".^", "1e308", "[]", "eye(", "pi"]
    pieces += ["diag(", "log(", "[a b]", "(a-b)", "a", "b", "2", "*", "-"]
    rng, names, accepted = random.Random(0), Definitions(NAMES, None), 0
    for _ in range(10_000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 7)))
        try:
            result = names.value(rng.choice([text, f"[{text}]"]))
            assert np.isfinite(getattr(result, "nominal", result)).all(), text
            accepted += 1
        except rl.ModelError as error:
            assert "limit on arithmetic" not in str(error)
    assert accepted > 500


def test_random_expressions_agree_with_direct_arithmetic():
    rng = random.Random(1)

    def expression(depth):
        """Text with the fewest brackets, its value, and how tightly it binds."""
        if not depth:
            return *rng.choice([("a", 2.1), ("b", 2.9), ("0.7", 0.7), ("1.3e1", 13.0)]), 4
        symbol = rng.choice("+-*/^n")
        level = {"+": 0, "-": 0, "*": 1, "/": 1, "n": 2, "^": 3}[symbol]
        left, x = operand(depth, level + (symbol == "^"))
        if symbol in "n^":
            return (f"-{left}", -x, level) if symbol == "n" else (f"{left}^2", x**2, level)
        right, y = operand(depth, level + 1)
        symbol = "*" if symbol == "/" and abs(y) < 1e-3 else symbol
        result = {"+": x + y, "-": x - y, "*": x * y, "/": x / (y or 1)}[symbol]
        return left + rng.choice([symbol, f" {symbol} "]) + right, result, level

    def operand(depth, least):
        text, number, level = expression(rng.randrange(depth))
        return (text if level >= least else f"({text})"), number

    for _ in range(150):
        (first, x, _), (second, y, _) = expression(4), expression(4)
        text = f"[{first} {second} a b]"
        np.testing.assert_allclose(
            value(text, a=2.1, b=2.9)[0, :2], [x, y], rtol=1e-7, atol=1e-7, err_msg=text
        )
