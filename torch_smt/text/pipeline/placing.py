"""Putting what was lifted out of a line back into its translation."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.tokens import Span

_UNLINKED_COST = 0.1


def best_run(inside: Sequence[float], outside: Sequence[float]) -> Span | None:
    """The tgt tokens with the most links from inside a span less those from outside, so that strays are left out."""
    best: tuple[float, Span | None] = (0.0, None)
    total, first = 0.0, 0
    for place, (own, other) in enumerate(zip(inside, outside)):
        if total <= 0:
            total, first = 0.0, place
        total += own or -(other or _UNLINKED_COST)
        if total > best[0]:
            best = total, (first, place + 1)
    return best[1]


def write_nested(text: str, placed: Iterable[tuple[Lifted, Span]]) -> str:
    """The text with each item once, and inside the one that held it in the src. Spans that overlap are cut short."""
    root = Lifted(0, len(text) + 1, "")
    children: dict[int, list[tuple[Lifted, Span]]] = defaultdict(list)
    enclosing: list[Lifted] = []
    for item, span in sorted(placed, key=lambda pair: (pair[0].start, pair[0].first)):
        while enclosing and (enclosing[-1].end, enclosing[-1].last) < (item.start, item.first):
            enclosing.pop()
        children[id(enclosing[-1] if enclosing else root)].append((item, span))
        enclosing += [item] if item.closing else []

    def inside(item: Lifted) -> Iterator[tuple[Lifted, Span]]:
        return iter(sorted(children[id(item)], key=lambda pair: pair[1][0]))

    parts, done = [""], 0
    stack = [(root, len(text), inside(root))]
    while stack:
        parent, limit, waiting = stack[-1]
        item, (start, end) = next(waiting, (parent, (limit, limit)))
        start = min(max(start, done), limit)
        parts.append(
            text[done:start].removesuffix(" ") if item.replaces_space and item is not parent else text[done:start]
        )
        done = start
        if item is parent:
            parts.append(stack.pop()[0].closing)
        else:
            parts.append(item.opening)
            stack.append((item, min(max(end, start), limit), inside(item)))
    return "".join(parts)
