"""Before format 5, each part of a phrase system had an entry of its own. Before format 3, its table had less."""

from dataclasses import replace
from functools import reduce

import torch

from torch_smt.corpus.linked_text import LinkedText
from torch_smt.phrases.own_entries import USUALLY_DROPPED, with_own_entries
from torch_smt.phrases.table import MAX_PHRASE_LENGTH, UNLINKED, PhraseTable
from torch_smt.phrases.unlinked import count_words
from torch_smt.runtime.checkpoint import State
from torch_smt.systems.parts.transliteration import Respelling, Respellings, Scope
from torch_smt.tensors.lookup import pair_keys
from torch_smt.text.vocabulary import Vocabulary

_LONGEST_LEARNED_FROM = 4
_LOG_OF_NO_LINK = -2.0
"""About what today's tables charge for a word without a link. Those of formats 1 and 2 only counted such words."""
_RENAMED = {
    "transliterator": "transliterator",
    "new_words": "new_words",
    "class_model": "class_lm",
    "affix_model": "affix_lm",
    "global_lexicon": "global_lexicon",
    "trees": "trees",
    "close_matches": "close_matches",
    "rescorer": "rescorer",
}


def _with_entries_for_single_words(table: PhraseTable) -> PhraseTable:
    """Gives translations to the words that have none alone. The corpus is gone, so longer phrases stand in for it."""
    words = table.src_vocabulary.words
    device = table.keys.device
    lacks_entries = table.find_words(torch.arange(len(words), device=device)) < 0
    has_such_a_word = table.src.mapped(lacks_entries.int()).sums() > 0
    phrases = (has_such_a_word & (table.src.lengths <= _LONGEST_LEARNED_FROM)).nonzero()[:, 0]
    if not len(phrases):
        return table

    # Each phrase and its best translation make one linked pair.
    entries = table.first_entries[phrases]
    src = table.src.select(phrases)
    tgt = table.tgt.select(entries)
    bits = table.tgt_links.select(entries).values
    tgt_token, step = ((bits[:, None] >> torch.arange(_LONGEST_LEARNED_FROM, device=device)) & 1).nonzero().T
    src_token = src.offsets[:-1].repeat_interleave(tgt.lengths)[tgt_token] + step
    text = LinkedText.of(src, tgt, pair_keys(src_token, tgt_token))

    src_counts, tgt_counts = count_words([text], (len(words), len(table.tgt_vocabulary)))
    is_symbol = torch.tensor([not any(map(str.isalnum, word)) for word in words], device=device)
    is_dropped = lacks_entries & is_symbol & (src_counts.unlinked_shares >= USUALLY_DROPPED)
    return with_own_entries(table, [text], src_counts, tgt_counts, is_dropped)


def _with_unlinked_columns(table: PhraseTable) -> PhraseTable:
    """Adds the columns for dropped and for made-up words, with one price for every word."""
    links = table.tgt_links.padded().long()  # [entries, tgt]
    linked_src = reduce(torch.bitwise_or, links.T, links.new_zeros(len(links)))
    steps = torch.arange(MAX_PHRASE_LENGTH, device=links.device)
    dropped = table.src.lengths[table.phrase_of_entry] - ((linked_src[:, None] >> steps) & 1).sum(1)
    made_up = table.tgt.lengths - (links != 0).sum(1)
    prices = torch.stack([dropped, made_up], 1) * _LOG_OF_NO_LINK
    return replace(table, scores=torch.cat([table.scores, prices.half()], 1))


def complete_table(content: State) -> None:
    """Gives a phrase table all of today's columns. The scores of translations stay as they were."""
    if content["kind"] != "phrase":
        return
    content["table"].setdefault("expected_words", ())
    if content["table"]["scores"].shape[1] != UNLINKED:
        return
    src = Vocabulary.from_state(content["src_vocabulary"])
    tgt = Vocabulary.from_state(content["tgt_vocabulary"])
    table = _with_entries_for_single_words(PhraseTable.from_state(content["table"], src, tgt))
    content["table"] = _with_unlinked_columns(table).state()
    if "unlinked" not in content["removed"]:
        weights = content["weights"].get("unlinked", (0.0, 0.0))
        content["weights"]["unlinked"] = [weight / _LOG_OF_NO_LINK for weight in weights]


def scope_transliterator(content: State) -> None:
    """Notes what a transliterator did before format 5: it gave three spellings of a name in another script."""
    if content["kind"] != "phrase" or not content.get("transliterator"):
        return
    scope = Scope(changes_script=True, is_close=False, edges=("", ""), spellings=3)
    content["transliterator"]["scope"] = scope.state()
    # Such a system often scores two spellings alike. The likelier one must then win, in whichever order they are tried.
    content["weights"][Respellings.name] = list(Respelling(doubt=-1e-4))


def open_all_words(content: State) -> None:
    """Before format 5, joining a piece to a name cost no more than any new word."""
    if content["kind"] == "phrase" and (joined := content.get("new_words")):
        joined["is_closed"] = torch.zeros_like(joined["continues"])
        joined["cost_of_joining"] = 0.0


def gather_parts(content: State) -> None:
    """Moves a phrase system's parts into `parts`, under the registry's names."""
    if content["kind"] != "phrase":
        return
    parts = {new: stored for old, new in _RENAMED.items() if (stored := content.pop(old, None))}
    curves = content["training"].get("networks", {})
    for kind, tables in content.pop("networks").items():
        parts[f"neural_{kind}"] = {"tables": tables, "perplexities": curves.get(kind, [])}
    if content.pop("reads_unknown"):
        parts["readings"] = {}
    content["parts"] = parts

    # An update must not bring back what the user switched off in training.
    if content["provenance"]["settings"].get("close_matches") is False and "close_matches" not in parts:
        content["removed"] = [*content["removed"], "close_matches"]
