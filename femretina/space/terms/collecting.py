"""Calling a user's function of extra terms, and taking what it returns apart into integrals."""

import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import ufl
from ufl.equation import Equation

from femretina.base.errors import InputError
from femretina.base.notices import warn
from femretina.base.parallel import Communicator, together
from femretina.forms.weak_form import TermsFunction, WeakForm

KEY = "extra_terms"


def users_terms(
    function: TermsFunction, weak_form: WeakForm, comm: Communicator
) -> list[tuple[str, ufl.Form]]:
    """Return a form for each integral that the function gives, with its name. Collective."""
    with together(comm):
        try:
            returned = function(weak_form)
            is_several = isinstance(returned, Iterable) and not hasattr(returned, "ufl_shape")
            given = list(returned) if is_several else [returned]
        except InputError as error:
            raise InputError(f"{KEY}: {error}") from error
        except Exception as error:  # it may be one rank's alone
            raise InputError(_described(error, weak_form)) from error
        terms = []
        for index, each in enumerate(given):
            key = f"{KEY}[{index}]" if is_several else KEY
            integrals = _as_form(each, key).integrals()
            if not integrals:
                warn(f"{key} does nothing, since it is zero")
            terms += [(key, ufl.Form([integral])) for integral in integrals]
    if not given:
        warn(f"{KEY} does nothing, since it returns no term")
    if len(set(comm.allgather(len(terms)))) > 1:
        raise InputError(f"{KEY} must return the same terms on every rank")
    return terms


def _described(error: Exception, weak_form: WeakForm) -> str:
    """Say what the user's function raised, and at which line of its own file."""
    text = f"{KEY} raised {error!r}"
    if frames := traceback.extract_tb(error.__traceback__)[1:]:
        own = [frame for frame in frames if frame.filename == frames[0].filename][-1]
        text += f" at {Path(own.filename).name}:{own.lineno}"
    if isinstance(error, KeyError):
        text += f". The populations are: {', '.join(weak_form.cells) or 'none'}"
    return text


def _as_form(given: Any, key: str) -> ufl.Form:
    """Return a form itself, or the left side of an equation less its right."""
    if isinstance(given, Equation):
        given = given.lhs - given.rhs
    if isinstance(given, ufl.Form):
        return given
    if isinstance(given, ufl.core.expr.Expr):
        raise InputError(f"{key}: it has no measure; multiply it by dx or ds")
    raise InputError(f"{key}: it must be a UFL form or a list of them, not {given!r:.60}")
