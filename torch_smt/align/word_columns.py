"""The joint model's constants and its table of words, for its tensor code and its kernel."""

WORD_SMOOTHING = 6.0  # α
STEM_SMOOTHING = 2.0  # β

# The columns of `JointModel.words`. The padding has 0 in the first.
UNIFORM, UNIGRAM, STEM_SHARE, LINKS, STEM_LINKS, FERTILITY_ZERO, FERTILITY_ONE, FERTILITY_MORE, CLASS = range(9)
