"""Building HTML. Every string is escaped unless it is `Html`, so users' text stays text."""

import base64
import html
from collections.abc import Collection, Iterable, Sequence

import matplotlib
from matplotlib.figure import Figure

from sbc_offline.report.run.style import render

_PHONE = "screen and (max-width: 36rem)"


class Html(str):
    """Finished markup."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """Return an element. Write the attribute `class` as ``class_``."""
    listed = "".join(f' {key.rstrip("_")}="{html.escape(v)}"' for key, v in attributes.items())
    return Html(
        f"<{name}{listed}>" + ("" if name in ("img", "source") else f"{join(children)}</{name}>")
    )


def section(anchor: str, title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children, id=anchor)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], labelled: Collection[str] = ()
) -> Html:
    """A phone hides the headings, and shows those in ``labelled`` beside each of their cells."""

    def cell(heading: str, content: str) -> Html:
        return tag("td", content, **({"data-label": heading} if heading in labelled else {}))

    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    body = tag("tbody", *(tag("tr", *map(cell, headings, row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def badge(word: str, tone: str) -> Html:
    """``tone`` is "good", "bad" or "open"."""
    return tag("span", word, class_=f"badge {tone}")


def image(figure: Figure, description: str, kind: str = "svg") -> Html:
    """Return a figure as an image that needs no other file."""
    return tag("img", src=_address(figure, kind), alt=description)


def picture(wide: Figure, narrow: Figure, description: str) -> Html:
    """Return an image for which a phone shows the ``narrow`` figure."""
    source = tag("source", media=_PHONE, srcset=_address(narrow, "png"))
    return tag("picture", source, image(wide, description, "png"))


def _address(figure: Figure, kind: str) -> str:
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # the browser has fonts for any script
        data = base64.b64encode(render(figure, kind)).decode()
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{data}"
