# The whole public API. Type checkers read this file, and `__init__.py` loads its names on first use.
from .align.aligner import Aligner as Aligner
from .align.alignments import Alignment as Alignment, Alignments as Alignments
from .align.annotations import ProjectedSpan as ProjectedSpan, Projection as Projection, project as project
from .align.encoder import Encoder as Encoder
from .align.given_priors import PriorBatch as PriorBatch
from .align.lexicon import LexiconEntry as LexiconEntry
from .align.linking import link_words as link_words
from .align.projection import project_labels as project_labels, project_tags as project_tags, strip_tags as strip_tags
from .align.settings import AlignSettings as AlignSettings, CleanSettings as CleanSettings
from .align.symmetrize import symmetrize as symmetrize
from .checks.cleaning import find_bad_pairs as find_bad_pairs
from .checks.problems import Problem as Problem
from .corpus.batches import PairBatch as PairBatch
from .corpus.bitext import Bitext as Bitext
from .corpus.encoding import EncodedCorpus as EncodedCorpus, encode as encode
from .corpus.linked_corpus import LinkedCorpus as LinkedCorpus
from .corpus.reading import read_bitext as read_bitext, read_word_list as read_word_list, sample_bitext as sample_bitext
from .corpus.settings import EncodeSettings as EncodeSettings
from .decode.features import Context as Context, ContextFeature as ContextFeature, Feature as Feature
from .decode.options import Options as Options
from .decode.search.bags import unscramble as unscramble
from .decode.settings import SearchSettings as SearchSettings
from .formats.link_files import read_links as read_links
from .formats.pair import Pair as Pair, Standing as Standing
from .formats.prose.reading import DocumentText as DocumentText, read_document as read_document
from .glossary.api import build_glossary as build_glossary, find_locutions as find_locutions
from .glossary.concordance import Concordance as Concordance, Hit as Hit, Rendering as Rendering
from .glossary.context import ContextualGlossary as ContextualGlossary, grow_context_trees as grow_context_trees
from .glossary.entries import Entry as Entry
from .glossary.glossary import Glossary as Glossary
from .glossary.locution_table import LocutionTable as LocutionTable, build_locution_table as build_locution_table
from .glossary.settings import GlossarySettings as GlossarySettings
from .lm.class_model import (
    ClassLanguageModel as ClassLanguageModel,
    train_affix_model as train_affix_model,
    train_class_model as train_class_model,
)
from .lm.language_model import (
    LanguageModel as LanguageModel,
    WordScore as WordScore,
    train_language_model as train_language_model,
)
from .lm.settings import LanguageModelSettings as LanguageModelSettings
from .metrics.alignment import score_links as score_links
from .metrics.beads import read_beads as read_beads, score_beads as score_beads
from .metrics.significance import (
    Comparison as Comparison,
    MeanScore as MeanScore,
    compare_runs as compare_runs,
    compare_translations as compare_translations,
    score_runs as score_runs,
)
from .metrics.translation import score_translations as score_translations
from .models.base import AlignmentModel as AlignmentModel, Emissions as Emissions, Expectation as Expectation
from .models.diagonal import DiagonalModel as DiagonalModel
from .models.em import EM as EM
from .models.giza import export_giza as export_giza
from .models.hmm import Hmm as Hmm
from .models.model1 import Model1 as Model1
from .models.model2 import Model2 as Model2
from .models.model3 import Model3 as Model3
from .models.model4 import Model4 as Model4
from .models.translation_table import TranslationTable as TranslationTable
from .neural.global_lexicon import GlobalLexicon as GlobalLexicon, train_global_lexicon as train_global_lexicon
from .neural.network import WindowNetwork as WindowNetwork
from .neural.sentence_network import SentenceNetwork as SentenceNetwork
from .neural.sentence_training import train_rescorer as train_rescorer
from .neural.training import train_network as train_network
from .order.grammar import BracketingGrammar as BracketingGrammar
from .order.training import preorder as preorder
from .phrase_align.aligner import PhraseAligner as PhraseAligner
from .phrase_align.alignments import PhraseAlignment as PhraseAlignment, PhraseAlignments as PhraseAlignments
from .phrase_align.analysis import tag_sentences as tag_sentences
from .phrase_align.settings import PhraseAlignSettings as PhraseAlignSettings
from .phrases.building import build_phrase_table as build_phrase_table
from .phrases.table import PhraseTable as PhraseTable
from .report.page import write_report as write_report
from .runtime.device import configure as configure
from .runtime.errors import SmtError as SmtError
from .runtime.provenance import Provenance as Provenance
from .runtime.version import __version__ as __version__
from .runtime.workers import side_by_side as side_by_side, workers as workers
from .sentences.alignment import Bead as Bead, DocumentAlignment as DocumentAlignment
from .sentences.api import (
    DocumentPair as DocumentPair,
    align_documents as align_documents,
    pair_documents as pair_documents,
)
from .sentences.files import AlignedFiles as AlignedFiles, AlignedPair as AlignedPair, align_files as align_files
from .systems.checking import DoubtfulPair as DoubtfulPair, check as check
from .systems.evaluation import evaluate as evaluate
from .systems.file_translation import FilledGap as FilledGap, translate_file as translate_file
from .systems.loading import load as load
from .systems.locution_system import LocutionSystem as LocutionSystem
from .systems.memory import Match as Match
from .systems.moses import export_moses as export_moses
from .systems.nbest import read_nbest as read_nbest
from .systems.parts.transliteration import train_transliterator as train_transliterator
from .systems.phrase_system import PhraseSystem as PhraseSystem
from .systems.settings import TrainSettings as TrainSettings
from .systems.training import train as train
from .systems.translation import Translation as Translation
from .systems.translator import Translator as Translator
from .systems.word_system import WordSystem as WordSystem
from .text.lines import read_lines as read_lines
from .text.sentence_splitting import split_sentences as split_sentences
from .text.tagged import read_tagged as read_tagged
from .text.vocabulary import Vocabulary as Vocabulary
