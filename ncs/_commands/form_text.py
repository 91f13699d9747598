"""The flag --form."""

import ast

from ncs_core._checks import one_of

from .. import forms
from .._models.form import Form


def read_form(text: str) -> Form:
    """A ready-made form from its name or its call. Nothing is executed."""
    name = one_of("--form", text.partition("(")[0].strip().removeprefix("ncs.").removeprefix("forms."), forms.__all__)
    try:
        call = ast.parse("form(" + (text.partition("(")[2] or ")"), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and all(k.arg for k in call.keywords)):
            raise SyntaxError
        arguments = [ast.literal_eval(each) for each in call.args]
        options = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):  # all that `ast` raises for text
        raise ValueError(
            f"--form must be a call with plain values, such as \"regimes(2, switching=['variance'])\", got {text!r}"
        ) from None
    try:
        form: Form = getattr(forms, name)(*arguments, **options)
    except TypeError as error:
        raise ValueError(f"--form: {error}") from None
    return form
