"""A model-written corpus: English, and an invented language whose translators often name the hero for "he"."""

import random

NAMES = {"Peter": "Petro", "Martha": "Marita", "Simon": "Simoni", "Daniel": "Danieli", "Rachel": "Raheli"}
HERO = ("Jonah", "Yona")
VERBS = {"sees": "anaona", "finds": "anapata", "paints": "anapaka", "sells": "anauza", "carries": "anabeba"}
THINGS = {"boat": "mashua", "door": "mlango", "stone": "jiwe", "bread": "mkate", "lamp": "taa", "basket": "kikapu"}
PLACES = {"house": "nyumba", "field": "shamba", "market": "soko", "garden": "bustani", "river": "mto"}
TIMES = {"morning": "asubuhi", "evening": "jioni", "winter": "baridi"}
NUMBERS = {"two": "mbili", "three": "tatu", "five": "tano"}


def story(rng):
    verb, thing, place, time, number, name = (
        rng.choice(list(words.items())) for words in (VERBS, THINGS, PLACES, TIMES, NUMBERS, NAMES)
    )
    subject = rng.choice([name, name, HERO, ("he", "yeye"), ("he", HERO[1]), ("he", HERO[1])])
    negation = rng.choice([("", ""), ("", ""), ("never ", "kamwe ")])
    if rng.random() < 0.06:
        verb = ("refuses", "kamwe anataka")
        negation = ("", "")
    counted = rng.choice([(f"a {thing[0]}", thing[1]), (f"{number[0]} {thing[0]}s", f"{thing[1]} {number[1]}")])
    link = rng.choice([("and goes to", "na anaenda"), ("with a friend of", "pamoja rafiki"), ("for", "kwa")])
    src = f"In the {time[0]} {subject[0]} {negation[0]}{verb[0]} {counted[0]} {link[0]} the {place[0]}."
    tgt = f"Wakati {time[1]} {subject[1]} {negation[1]}{verb[1]} {counted[1]} {link[1]} {place[1]}."
    return src, tgt


def stories(count=400, seed=0):
    rng = random.Random(seed)
    return list(dict.fromkeys(story(rng) for _ in range(count)))
