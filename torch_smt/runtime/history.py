"""The curves of a model's training, which its report draws."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class TrainingHistory:
    """What each stage measured as it trained. A stage that was not run leaves its field empty."""

    perplexities: list[tuple[str, float]] = field(default_factory=list)  # each pass of EM, with its model's name
    agreement: list[tuple[str, float]] = field(default_factory=list)  # each pass of the aligner
    jumps: list[float] = field(default_factory=list)  # the aligner's, over the tgt words
    networks: dict[str, list[float]] = field(default_factory=dict)  # perplexity over each part of the steps
    tuning: list[float] = field(default_factory=list)  # each round's dev score
