"""Text is read and written as UTF-8, and never in the locale's encoding, which Windows lacks."""

import ast

from support import ROOT

#: The place of the encoding among a call's arguments.
ENCODING_AT = {"read_text": 0, "write_text": 1}


def uses_the_locale(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", None))
    named = {keyword.arg for keyword in call.keywords}
    words = [str(arg.value) for arg in call.args if isinstance(arg, ast.Constant)]
    if "encoding" in named:
        return False
    if name in ENCODING_AT:
        return len(call.args) <= ENCODING_AT[name]
    if name == "open" and (isinstance(call.func, ast.Name) or words or not call.args):
        return not any("b" in mode for mode in words)
    return "text" in named and "subprocess" in ast.unparse(call.func)


def test_every_call_that_handles_text_names_its_encoding():
    assert uses_the_locale(ast.parse("path.write_text('é')").body[0].value)
    assert not [
        f"{file.relative_to(ROOT)}:{node.lineno}"
        for folder in ("src", "scripts")
        for file in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Call) and uses_the_locale(node)
    ]
