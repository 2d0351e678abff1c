"""From the right-hand side of a model formula to its terms, as columns of numbers."""

import re
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from oocore.design.terms import Factor, Term
from oocore.errors import InputError, listing, unknown
from oocore.io.metadata.annotations import id_text
from oocore.io.metadata.crossing import in_order
from oocore.study.formula_size import MOST_COLUMNS, check_length, check_size, too_large

_CATEGORICAL = ("C", "factor", "as.factor")
_FUNCTIONS = ("I", "log", "log2", "log10", "log1p", "exp", "sqrt", "scale", "center", "poly", "bs", "cr")
# A name runs up to an operator, so it may hold spaces and dashes. A minus needs a space before it.
_LETTER = r"[^\s`+*:/()^,~|=%]"
_WORD = re.compile(rf"`([^`]+)`|%in%|((?!-){_LETTER}+(?:[ ]+(?!-){_LETTER}+)*)(\s*[(=])?")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e-?\d+)?")
_STAND_IN = re.compile(r"\bv(\d+)\b")
_INTERCEPT = ("1", "intercept", "(intercept)")
_EXAMPLE = '"treatment + age" or "batch + treatment * sex"'


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    formulaic sees only stand-ins for the names, and only known functions, so no user's text is run as code.
    """

    text: str
    #: The sample annotations that it uses.
    names: list[str]
    #: The factors of each term, as expressions in v0, v1 and so on.
    expressions: list[list[str]]

    @classmethod
    def of(cls, text: Any) -> "Formula":
        import formulaic  # It takes half a second, which only formulas should pay.

        check_is_text(text)
        check_length(text)
        names: list[str] = []
        safe = _WORD.sub(lambda word: _stand_in(word, names), text).strip().removeprefix("~")
        if "~" in safe:
            raise InputError("The data is the formula's response, so give only what stands after the ~.")
        if "|" in safe:
            raise InputError(
                "A formula takes no random effects. Name the donor or subject as units (--units) instead."
            )
        try:
            check_size(safe)
            terms = [[factor.expr for factor in term.factors] for term in formulaic.Formula(safe)]
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise InputError(
                f"The formula {text!r} cannot be read. Write it like {_EXAMPLE}, with backticks around a "
                "name that holds an operator or a bracket."
            ) from error
        if ["1"] not in terms:
            raise InputError(
                "The formula must keep its intercept. To compare the means of some groups, give groups and "
                "contrast in its place."
            )
        terms.remove(["1"])
        used = {int(number) for number in _STAND_IN.findall(str(terms))}
        if unused := [name for number, name in enumerate(names) if number not in used]:
            raise InputError(
                f"The formula {text!r} subtracts {listing(unused)} and never uses it. If the minus is part "
                "of a name, put the name in backticks."
            )
        if not safe.strip() or not all(_STAND_IN.search(factor) for term in terms for factor in term):
            raise without_names(text)
        return cls(text, names, terms)

    @property
    def term_names(self) -> list[str]:
        """The terms as the results name them. As in R, main effects come before interactions."""
        return [":".join(map(self._name_of, term)) for term in self.expressions]

    def place_of(self, term: str | None) -> int | None:
        """The number of the term to test, or None for the intercept. A lone term need not be named."""
        if term is None:
            if len(self.expressions) > 1:
                raise InputError(
                    f"The formula has the terms {listing(self.term_names, 20)}. Name the one to test with "
                    "term (--term)."
                )
            return 0 if self.expressions else None
        if str(term).strip() not in self.term_names and str(term).strip().casefold() in _INTERCEPT:
            return None
        # The factors of an interaction may be named in any order, and a factor without its C().
        for plain in (_factor_names, _variable_names):
            places = [at for at, name in enumerate(self.term_names) if plain(name) == plain(str(term))]
            if len(places) == 1:
                return places[0]
        raise unknown("term of the formula", term, [*self.term_names, "1"])

    def variables_of(self, place: int) -> list[str]:
        """The sample annotations that one term uses."""
        numbers = _STAND_IN.findall(" ".join(self.expressions[place]))
        return [self.names[int(number)] for number in dict.fromkeys(numbers)]

    def terms(self, annotations: pd.DataFrame, *, sorted_levels: bool = False) -> list[Term]:
        """The terms over some samples. A signed effect needs `sorted_levels`, so that its sign is settled."""
        frame = annotations[self.names].set_axis([f"v{n}" for n in range(len(self.names))], axis=1)
        expressions = dict.fromkeys(each for term in self.expressions for each in term)
        factors = {each: self._factor(each, frame, sorted_levels) for each in expressions}
        terms = [Term(tuple(factors[each] for each in term)) for term in self.expressions]
        for term in terms:
            if prod(each.values.shape[1] for each in term.factors if not each.categorical) > MOST_COLUMNS:
                raise too_large(f"gives {term.name!r} more than {MOST_COLUMNS:,} columns")
        return terms

    def _name_of(self, expression: str) -> str:
        return _STAND_IN.sub(lambda found: self.names[int(found[1])], expression)

    def _factor(self, expression: str, frame: pd.DataFrame, sorted_levels: bool) -> Factor:
        name = self._name_of(expression)
        if plain := re.fullmatch(r"(v\d+)|C\((v\d+)\)", expression):
            values = frame[plain[1] or plain[2]]
            if plain[2] or values.dtype.kind not in "iuf":
                return _categorical(name, values, sorted_levels)
            return Factor(name, values.to_numpy(float)[:, None])
        columns = _evaluated(expression, frame, name)
        if (wrong := ~np.isfinite(columns).all(axis=1)).any():
            raise InputError(
                f"{name} is not a finite number for the samples {listing(frame.index[wrong])}. Choose "
                "another function, or leave those samples out."
            )
        return Factor(name, columns)


def without_names(text: str) -> InputError:
    return InputError(f"Each term must name sample annotations, as in {_EXAMPLE}, unlike {text!r}.")


def check_is_text(formula: Any) -> None:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, such as {_EXAMPLE}, not {formula!r:.60}.")


def _categorical(name: str, values: pd.Series, sorted_levels: bool) -> Factor:
    codes, found = pd.factorize(values)
    labels = list(found)
    if sorted_levels:
        ordered = in_order(pd.Series(labels, dtype=object))
        codes = np.array([ordered.index(label) for label in labels])[codes]
        labels = ordered
    return Factor.of_levels(name, codes, map(id_text, labels))


def _factor_names(term: str) -> set[str]:
    return {"".join(part.replace("`", "").split()) for part in term.split(":")}


def _variable_names(term: str) -> set[str]:
    return {re.sub(r"^(?:C|factor|as\.factor)\((.*)\)$", r"\1", name) for name in _factor_names(term)}


def _stand_in(word: re.Match[str], names: list[str]) -> str:
    quoted, bare, following = word.groups("")
    if following.endswith("("):
        if bare not in _CATEGORICAL + _FUNCTIONS:
            raise InputError(
                f"Unknown function {bare!r} in the formula. Choose from {listing(('C', *_FUNCTIONS), 20)}, "
                "or if the bracket is part of a name, put the name in backticks."
            )
        return "C(" if bare in _CATEGORICAL else f"{bare}("
    if following and bare not in ("df", "degree"):
        raise InputError(f"Unknown argument {bare!r} in the formula. Its functions take df and degree.")
    if following or word[0] == "%in%" or _NUMBER.fullmatch(bare):
        return word[0]
    if (name := quoted or bare) not in names:
        names.append(name)
    return f" v{names.index(name)} "


def _evaluated(expression: str, frame: pd.DataFrame, name: str) -> np.ndarray:
    import formulaic

    used = frame[list(dict.fromkeys(f"v{number}" for number in _STAND_IN.findall(expression)))]
    if any(dtype.kind not in "iuf" for dtype in used.dtypes):
        raise InputError(f"{name} needs numbers, and is given labels. Use the plain name for a factor.")
    # R writes a power with ^, which to Python is an operation on bits.
    formula = f"0 + {expression.replace('^', '**')}"
    functions = {"sqrt": np.sqrt, "log1p": np.log1p}
    try:
        with np.errstate(all="ignore"):
            matrix = formulaic.model_matrix(
                formula, used.astype(float), context=functions, na_action="ignore"
            )
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError) as error:
        raise InputError(
            f"{name} cannot be computed. Check its arguments, as in poly(age, 2) or bs(age, df=4)."
        ) from error
    return np.asarray(matrix, float)
