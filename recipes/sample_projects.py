"""Writes two tiny Paratext projects, for the guide in docs/scripture.md: `french`, and the team's own `english`.

Their text is model-written, and stands in Paratext's extra books. Both have XXA. Only `french` has XXB and XXC.
"""

from pathlib import Path

import torch_smt as smt

VERSES_A_CHAPTER = 14
SETTINGS = """<ScriptureText>
  <Versification>4</Versification>
  <LanguageIsoCode>{language}:::</LanguageIsoCode>
  <Encoding>65001</Encoding>
  <Naming PrePart="" PostPart=".SFM" BookNameForm="MAT" />
</ScriptureText>
"""
NEXT_BOOKS = {
    "XXB": r"""\id XXB
\c 1
\s1 Le chien dort.
\p
\v 1 Ma sœur a acheté une \w voiture|lemma="voiture"\w* bleue.\f + \fr 1:1 \ft C'est une bonne idée.\f*
\q1
\v 2 Le thé est froid,
\q2 la soupe est chaude.
\p
\v 3 Le berger est dans la cuisine.
""",
    "XXC": r"""\id XXC
\c 1
\p
\v 1 Le berger est dans la rue.
\v 2 Nous attendons le train.
""",
}


def first_book(verses: list[str]) -> str:
    lines = [r"\id XXA"]
    for row, text in enumerate(verses):
        chapter, verse = divmod(row, VERSES_A_CHAPTER)
        if verse == 0:
            lines += [rf"\c {chapter + 1}", r"\p"]
        lines.append(rf"\v {verse + 1} {text}")
    return "\n".join(lines) + "\n"


def write_project(folder: Path, language: str, books: dict[str, str]) -> None:
    folder.mkdir()
    (folder / "Settings.xml").write_text(SETTINGS.format(language=language), "utf-8")
    for code, text in books.items():
        (folder / f"{code}.SFM").write_text(text, "utf-8")


if __name__ == "__main__":
    sample = smt.sample_bitext()
    write_project(Path("french"), "fr", {"XXA": first_book(list(sample.src)), **NEXT_BOOKS})
    # The team has made one slip, for `check` to find.
    write_project(Path("english"), "en", {"XXA": first_book(list(sample.tgt)).replace("40 euros", "14 euros")})
