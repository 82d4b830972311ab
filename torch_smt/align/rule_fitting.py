"""Fitting a link rule to gold links: the packaged rules from nothing, and a user's from a packaged one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torch_smt.align.agreement import ShardPass
from torch_smt.align.given_priors import numbered_links
from torch_smt.align.link_rule import LinkChooser, LinkRule
from torch_smt.align.links import Links
from torch_smt.formats.link_files import GoldLinks
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import progress
from torch_smt.tensors.adam import Adam
from torch_smt.tensors.lookup import pair_keys
from torch_smt.text.vocabulary import IndexedText

_RATE = 0.03
_ADAPTING_STEPS = 200
_ADAPTING_ROWS = 2**15
_ADAPTING_PULL = 40.0
"""Divided by the number of examples, this is the price of a squared step away from the packaged weights."""


@dataclass(frozen=True)
class Gold:
    """The gold links of a text's first lines, with the tokens numbered through the text. They lie on the host."""

    sure: Links
    possible: Links  # with the sure ones
    has_links: Tensor  # [lines of the text] false where nobody has linked the pair

    @classmethod
    def of(cls, gold: GoldLinks, texts: Sequence[IndexedText]) -> "Gold":
        require(isinstance(gold, GoldLinks), f"gold must come from read_links, and not be a {type(gold).__name__}")
        sure = numbered_links(gold.sure, texts, "the gold links")
        possible = numbered_links(gold.possible, texts, "the gold links")
        require(len(sure.keys) > 0, "the gold has no sure link")
        has_links = torch.zeros(len(texts[0].lines), dtype=torch.bool)
        has_links[: len(gold.possible)] = torch.tensor([bool(links) for links in gold.possible])
        return cls(sure, possible, has_links)


@dataclass(frozen=True)
class Examples:
    """Candidates for a link, on the host."""

    inputs: Tensor  # [candidates, inputs]
    is_sure: Tensor  # [candidates]
    is_possible: Tensor  # [candidates], with the sure ones

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(
            inputs=torch.cat([part.inputs for part in parts]),
            is_sure=torch.cat([part.is_sure for part in parts]),
            is_possible=torch.cat([part.is_possible for part in parts]),
        )

    def decided(self) -> tuple[Tensor, Tensor]:
        """Returns the inputs and the labels. A link that is only possible is left out, as AER leaves it."""
        is_decided = self.is_sure | ~self.is_possible
        return self.inputs[is_decided], self.is_sure[is_decided].float()


def examples_of(
    shard: ShardPass, chooser: LinkChooser, gold: Gold, lines: Tensor, starts: Sequence[Tensor], reads_encoder: bool
) -> Iterator[Examples]:
    """Yields each batch's candidates that have gold.

    Args:
        lines: [pairs of the shard] the line of each, on the host.
        starts: for each side, [lines] each line's first token, on the host.
        reads_encoder: add the encoder's inputs, and leave out the pairs that it has not read.
    """
    for number, batch in enumerate(shard.slotted.batches):
        # 1. The evidence of the batch, or with an encoder that of the pairs which it has read.
        batch_lines = lines[batch.rows.cpu()]
        if not gold.has_links[batch_lines].any():
            continue
        posteriors = shard.expect(number, slice(None))
        evidence = chooser.evidence(posteriors)
        is_real = posteriors.cells.slots.bool()
        if reads_encoder:
            read = shard.priors.similarities_of(batch) if shard.priors else None
            if not read:
                continue
            evidence = evidence.with_encoder(read.pairs, read.values)
            batch_lines = batch_lines[read.pairs.cpu()]
            is_real = is_real[..., read.pairs]

        # 2. The candidates that have gold, and their labels.
        inputs, is_candidate = evidence.candidate_inputs()
        src, tgt, pair = is_candidate.nonzero().cpu().T
        line = batch_lines[pair]
        kept = gold.has_links[line] & is_real[is_candidate].cpu()
        keys = pair_keys(starts[0][line] + src, starts[1][line] + tgt)[kept]
        yield Examples(inputs.cpu()[kept], gold.sure.has(keys), gold.possible.has(keys))


def fit_rule(
    sets: Sequence[Examples],
    start: LinkRule,
    penalty: Callable[[LinkRule], Tensor],
    steps: int,
    rows_a_step: int,
    generator: torch.Generator,
) -> LinkRule:
    """Lowers the cross entropy, plus the rule's `penalty`. A step draws so many rows from each set."""
    decided = [examples.decided() for examples in sets]

    def draw(size: int) -> Tensor:
        """A small set is taken whole, so that the result does not depend on chance or on the examples' order."""
        return torch.arange(size) if size <= rows_a_step else torch.randint(size, (rows_a_step,), generator=generator)

    rule = LinkRule(start.hidden.clone().requires_grad_(), start.output.clone().requires_grad_())
    optimizer = Adam([rule.hidden, rule.output])
    for step in progress(range(steps), "link rule"):
        drawn = [draw(len(labels)) for _, labels in decided]
        inputs = torch.cat([set_inputs[rows] for (set_inputs, _), rows in zip(decided, drawn)])
        labels = torch.cat([set_labels[rows] for (_, set_labels), rows in zip(decided, drawn)])
        with torch.enable_grad():
            loss = binary_cross_entropy_with_logits(rule.symmetric().logits(inputs), labels)
            (loss + penalty(rule)).backward()
        optimizer.step(_RATE * (1 - step / steps))
    return LinkRule(rule.hidden.detach(), rule.output.detach())


def adapted_rule(parts: Sequence[Examples], reads_encoder: bool) -> LinkRule:
    """Returns a packaged rule, moved towards the examples. The fewer they are, the less it moves."""
    has_sure_links = any(bool(part.is_sure.any()) for part in parts)
    require(has_sure_links, "cannot fit the link rule: no pair that is trained on has a sure gold link")
    examples = Examples.joined(parts)
    packaged = LinkRule.packaged(reads_encoder)

    def penalty(rule: LinkRule) -> Tensor:
        distance = (rule.hidden - packaged.hidden).square().sum() + (rule.output - packaged.output).square().sum()
        return _ADAPTING_PULL / len(examples.inputs) * distance

    return fit_rule([examples], packaged, penalty, _ADAPTING_STEPS, _ADAPTING_ROWS, torch.Generator().manual_seed(0))
