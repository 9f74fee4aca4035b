"""Puts the docstrings, which are Markdown, into the reference pages, and links names to them.

A page asks for them with a comment, which a code host does not show:

    <!-- docstrings: dn.solve dn.plot -->  these public names, and those under them
    <!-- docstrings: jaxdnls.space -->     the public names that this module defines
    <!-- help: fit -->                     what `jaxdnls fit --help` prints

A public name that is on no page fails the build. So does code in a page's text that begins with
`dn.` or `bec.` and names nothing.
"""

import contextlib
import enum
import functools
import inspect
import io
import itertools
import re
import textwrap
from collections.abc import Iterator
from types import ModuleType

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

import jaxdnls
from jaxdnls.cli.arguments import parse_arguments

_log = logging.getLogger(__name__)
_SECTION = re.compile(r"(?m)^([A-Z][a-z]+):\n((?:    .*\n|\n(?=    ))+)")
_PROPERTY = property | functools.cached_property
_LISTS = {"Args": "Arguments", "Attributes": "Attributes", "Raises": "Raises"}


def public(module: ModuleType = jaxdnls, prefix: str = "dn") -> Iterator[tuple[str, object]]:
    """Each public name as the manual spells it, and what it stands for."""
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from public(thing, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", thing


def fill_in(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = re.sub(r"(?m)^<!-- docstrings: (.+) -->$", _docstrings, source[0])
    source[0] = re.sub(r"(?m)^<!-- help: (\w+) -->$", _help, source[0])


def _docstrings(request: re.Match[str]) -> str:
    """Each name once, in the order of the requests."""
    chosen = {
        name: thing
        for wanted in request[1].split()
        for name, thing in public()
        if any(f"{place}.".startswith(f"{wanted}.") for place in (name, thing.__module__))
    }
    return "\n".join(_entry(name, thing, "`" * 6) for name, thing in chosen.items())


def _help(request: re.Match[str]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(SystemExit):
        parse_arguments([request[1], "--help"])
    return f"```text\n{said.getvalue()}```\n"


def _entry(name: str, thing: object, fence: str) -> str:
    text = _markdown(inspect.cleandoc(thing.__doc__ or "") + "\n")
    if isinstance(thing, _PROPERTY):
        return f"{fence}{{py:property}} {name}\n\n{text}\n{fence}\n"
    kind = "class" if inspect.isclass(thing) else "function" if "." in name else "method"
    if isinstance(thing, enum.EnumType):
        text += "".join(f"\n- `{member.name}` = {member.value}" for member in thing)
    elif inspect.isclass(thing):
        text += "\n".join(_entry(*member, fence[1:]) for member in _members(thing))
    return f"{fence}{{py:{kind}}} {name}{_signature(thing)}\n\n{text}\n{fence}\n"


def _members(cls: type) -> Iterator[tuple[str, object]]:
    """The documented methods and properties that a class does not inherit from a public one."""
    documented = {thing for _, thing in public()} - {cls}
    own = itertools.takewhile(lambda base: base not in documented, cls.__mro__)
    names = (name for base in own if base.__module__.startswith("jaxdnls") for name in vars(base))
    for name in dict.fromkeys(names):
        member = getattr(cls, name, None)
        is_code = inspect.isroutine(member) or isinstance(member, _PROPERTY)
        if is_code and name[0] != "_" and "@private" not in (member.__doc__ or "@private"):
            yield name, member


def _signature(thing: object) -> str:
    """Without its types, which the text gives in words. Nobody builds a result by hand."""
    sections = {title for title, _ in _SECTION.findall(f"{inspect.getdoc(thing)}\n")}
    if isinstance(thing, enum.EnumType) or ("Attributes" in sections and "Args" not in sections):
        return ""
    has_init = inspect.isclass(thing) and not issubclass(thing, tuple)
    found = inspect.signature(thing.__init__ if has_init else thing)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def _markdown(docstring: str) -> str:
    """Sections such as `Args:` become lists, and examples become code."""

    def section(match: re.Match[str]) -> str:
        title, body = match[1], textwrap.dedent(match[2])
        if title in _LISTS:
            body = re.sub(r"(?m)^(\S[^:\n]*):", r"- `\1`:", body)
        elif title.startswith("Example") and not re.search("```|>>>", body):
            body = f"```python\n{body}```\n"
        return f"\n**{_LISTS.get(title, title)}**\n\n{body}"

    text = _SECTION.sub(section, docstring)
    return (
        text if "```" in text else re.sub(r"(?m)^>>> .*\n(?:.+\n)*", r"```pycon\n\g<0>```\n", text)
    )


def check_complete(app: Sphinx, env: BuildEnvironment) -> None:
    for name in sorted(dict(public()).keys() - env.domains["py"].objects.keys()):
        _log.warning(f"{name} is public, but no page in docs/reference asks for its module")


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    """`dn.solve`, `bec.fit(...)` and `Solution` lead to their entries. A bare word is ambiguous."""
    entries = app.env.domains["py"].objects
    for code in list(tree.findall(nodes.literal)):
        match = re.fullmatch(r"(?s)([\w.]+)(\(.*\))?", code.astext())
        if not match or isinstance(code.parent, nodes.reference | nodes.title):
            continue
        name = re.sub(r"^(?:dn\.|jaxdnls\.)?", "dn.", match[1])
        if re.match(r"(dn|bec)\.\w", match[1]) and not _exists(name):
            _log.warning(f"there is no {match[1]}", location=code)
        spellings = [name] if "." in match[1] or "_" in match[1] else []
        if match[1][0].isupper():
            spellings += [f"dn.{home}{match[1]}" for home in ("", "damping.", "terms.", "bec.")]
        for entry in [entries[s] for s in spellings if s in entries][:1]:
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, code.deepcopy())
            code.replace_self(link)


def _exists(name: str) -> bool:
    thing: object = jaxdnls
    for part in name.split(".")[1:]:
        if not hasattr(thing, part):
            return part in getattr(thing, "__dataclass_fields__", ())
        thing = getattr(thing, part)
    return True


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill_in)
    app.connect("env-check-consistency", check_complete)
    app.connect("doctree-resolved", link_names)
