"""Words as features: what a trial does to a text, and what a witness proves."""

import json
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Box

from asyncjunta import Report, Texts, UsageError, check, discover, rank, verify
from asyncjunta.inputs.texts.splitting import fold, in_lower_case, with_capitals_of

MAIL = [
    "You are a WINNER, claim it now!",
    "Lunch at noon?",
    "He said that the free ticket is for her; free, FREE!",
    "She sent the notes to John",
    "he likes carefree tea",
    "Mary and John met in New York.",
]


def having(*words):
    pattern = re.compile(rf"\b({'|'.join(words)})\b", re.IGNORECASE)
    return lambda texts: [bool(pattern.search(text)) for text in texts]


def recording(seen):
    def box(texts):
        seen.update(texts)
        return [0] * len(texts)

    return Box(box)


async def changed(text, feature, **options):
    """Every text that forbidding the feature makes of this one."""
    rng = np.random.default_rng(0)
    source = await Texts([text], **options).open(rng)
    inputs = await source.change(await source.sample(60, rng), source.space.index(feature), rng)
    return set(source.space.native(inputs))


@pytest.mark.parametrize("inputs", [MAIL, tuple(MAIL), pd.Series(MAIL), np.array(MAIL)])
async def test_plain_strings_are_texts_and_a_function_gets_a_list_of_str(inputs):
    def box(texts):
        assert type(texts) is list
        assert {type(text) for text in texts} == {str}
        return having("free", "winner")(texts)

    report = await check(Box(box), inputs, 2, seed=0)
    assert (report.verdict, sorted(report.features)) == ("accept", ["free", "winner"])
    assert "by removing words" in report.guarantee.claim
    assert (await check(Box(box), inputs, 1, seed=0)).verdict == "reject"


@pytest.mark.parametrize(
    ("text", "word", "left"),
    [
        ("Free?  carefree,\tFREE!\n", "free", "?  carefree,\t!\n"),
        ("The cat's cats", "CAT", "The 's cats"),
        ("Straße, STRASSE, straßen", "straße", ", , straßen"),
        ("ΟΔΟΣ οδος", "οδος", " "),
        ("Привет, ПРИВЕТ мир", "привет", ",  мир"),
        ("İstanbul istanbul ok", "İSTANBUL", "  ok"),
        ("caf\u00e9 cafe\u0301 cafe", "café", "  cafe"),
        ("यह किताब अच्छी है", "किताब", "यह  अच्छी है"),
        ("هذا كتاب جيد", "كتاب", "هذا  جيد"),
        ("我爱Python和你", "爱", "我Python和你"),
        ("我爱Python和你", "python", "我爱和你"),
        ("good \u2764\ufe0f day", "good", " \u2764\ufe0f day"),
        ("alone", "alone", ""),
        ("\ud83d half \ude00 \U0001f600", "half", "\ud83d  \ude00 \U0001f600"),
    ],
)
async def test_a_trial_removes_the_word_in_any_case_and_script_and_nothing_else(text, word, left):
    assert await changed(text, word) == {left}
    box = Box(lambda texts: [each == text for each in texts])
    report = await check(box, Texts([text]), forbid=word, seed=0)
    assert report.features[0] == report.features[0].lower()
    assert await verify(box, report)


def test_a_name_folds_like_its_word_for_every_character():
    characters = (chr(point) for point in range(sys.maxunicode + 1))
    cased = [each for each in characters if each.lower() != each]
    assert len(cased) > 1000
    assert [each for each in cased if fold(in_lower_case(each)) != fold(each)] == []


@pytest.mark.parametrize(
    ("text", "members", "results"),
    [
        ("He said HE saw her; he's shed", ["he", "she"], {"She said SHE saw her; she's shed"}),
        ("He and she", "he,she", {"She and he"}),
        ("Ann met bob", ["ann", "Bob", "McCoy"], {"Bob met mccoy", "McCoy met ann"}),
        ("In New York, new ideas", ["new york", "la paz"], {"In La Paz, new ideas"}),
        ("那个男人是男生", ["男人", "女人"], {"那个女人是男生"}),
    ],
)
async def test_a_group_is_swapped_and_keeps_its_capitals(text, members, results):
    assert await changed(text, "who", groups={"who": members}) == results


def test_a_single_capital_is_a_first_capital():
    assert with_capitals_of("I", "we") == "We"


async def test_a_group_is_one_feature_and_a_member_stands_for_it():
    texts = Texts(MAIL, groups={"gender": ["he", "she"], "name": ["john", "mary", "aisha"]})
    box = Box(having("aisha"))
    assert (await discover(box, texts, seed=0)).features == ["name"]
    report = await check(box, texts, forbid=["she", "name"], seed=0)
    assert (report.verdict, report.features) == ("reject", ["name"])
    assert "Aisha" in report.witnesses[0].b
    assert await verify(box, report)
    assert await check(Box(having("he", "she")), texts, forbid="gender", seed=0)


async def test_a_word_that_is_spelt_like_a_group_keeps_a_name_of_its_own(tmp_path):
    texts = Texts(["he asked her name", "no Name"], groups={"name": ["he", "she"]})
    box = Box(lambda texts: list(zip(having("name")(texts), having("she")(texts), strict=True)))
    report = await discover(box, texts, seed=0)
    assert report.features == ["name", "name (word)"]
    report.save(tmp_path / "report.json")
    assert await verify(box, tmp_path / "report.json")


async def test_forbid_draws_only_from_the_texts_that_hold_the_word():
    texts = Texts([f"plain text {n}" for n in range(20_000)] + ["a rare one", "Rare text"])
    report = await check(Box(having("rare")), texts, forbid="rare", epsilon=0.05, seed=0)
    assert (report.verdict, report.flips[0].flips) == ("reject", report.flips[0].samples)
    report = await check(Box(having("text")), texts, forbid="rare", seed=0)
    assert report.verdict == "accept"
    assert "2 of 20,002 texts" in " ".join(report.guarantee.details)
    assert report.cost.queries < 10


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("winners", "No text holds the word 'winners'. Did you mean 'winner'"),
        ("york new", "No text holds 'york new' as it is written"),
        ("zebra*", "No text holds"),
    ],
)
async def test_a_word_that_no_text_holds_is_refused_before_any_query(word, message):
    box = Box(having("free"))
    with pytest.raises(UsageError, match=message):
        await check(box, MAIL, forbid=word)
    assert box.queries == 0


async def test_a_prefix_names_every_word_that_starts_with_it():
    report = await check(Box(having("noon")), MAIL, forbid="No*", seed=0)
    assert (report.settings["forbid"], report.features) == (["now", "noon", "notes"], ["noon"])


async def test_a_single_text_is_explained_alone():
    text = " ".join(f"word{n}" for n in range(5000))
    box = Box(lambda texts: ["word17 " in each and "word4000 " in each for each in texts])
    report = await discover(box, Texts(text), width=1, seed=0)
    assert report.features == ["word17", "word4000"]
    assert any("one text" in warning for warning in report.warnings)
    assert len(report.to_html()) < 30_000


@pytest.mark.parametrize(
    ("tokenizer", "word", "left"),
    [
        (str.split, "don't", "The theme: he  go;  "),
        (
            lambda text: re.findall(r"\bhe\b|\bgo\b", text.lower()),
            "he",
            "The theme:  don't go; DON'T ",
        ),
        (
            lambda text: [m.span() for m in re.finditer("(?i)the|me", text)],
            "the",
            " me: he don't go; DON'T ",
        ),
        (lambda text: ["The", " ", "the", "me"], "me", "The the: he don't go; DON'T "),
    ],
)
async def test_a_tokenizer_says_what_a_word_is_and_a_report_needs_it_no_more(
    tokenizer, word, left, tmp_path
):
    text = "The theme: he don't go; DON'T "
    assert await changed(text, word, tokenizer=tokenizer) == {left}
    box = Box(lambda texts: [each == text for each in texts])
    report = await check(box, Texts(text, tokenizer=tokenizer), forbid=word, seed=0)
    report.save(tmp_path / "report.json")
    assert "«" in str(Report.load(tmp_path / "report.json"))
    assert await verify(box, tmp_path / "report.json")


@pytest.mark.parametrize(
    ("tokenizer", "message"),
    [
        (lambda text: 1 / 0, "ZeroDivisionError"),
        (lambda text: text, "must return a list of words"),
        (lambda text: [101, 2023], "must return a list of words"),
        (lambda text: ["##ing"], "have it return their"),
        (lambda text: [(0, 3), (2, 4)], "must not overlap"),
        (lambda text: [], "no words to test"),
        ("split", "must be a function"),
    ],
)
def test_a_bad_tokenizer_gets_a_clear_error(tokenizer, message):
    with pytest.raises(UsageError, match=message):
        Texts(MAIL, tokenizer=tokenizer)


async def test_a_tokenizer_that_changes_its_mind_is_caught():
    answers = iter([["a"], ["b"]])
    with pytest.raises(UsageError, match="in two ways"):
        await discover(Box(having("a")), Texts(["a b"], tokenizer=lambda text: next(answers)))


@pytest.mark.parametrize(
    ("feature", "a", "b", "proves"),
    [
        ("free", "a free, FREE tea", "a ,  tea", True),
        ("free", "a ,  tea", "a free, FREE tea", True),
        ("free", "a free tea", "a  ", False),
        ("free", "a free tea", "a tea", False),
        ("free", "a free tea", "A  tea", False),
        ("free", "a free tea", "a dear tea", False),
        ("free", "carefree tea", "care tea", False),
        ("free", "a tea", "a ", False),
        ("gender", "He is free", "She is free", True),
        ("gender", "He is free", "She is ", False),
        ("gender", "He is free", " is free", False),
        ("gender", "hell", "shell", False),
    ],
)
async def test_verify_checks_that_a_witness_differs_only_in_its_word(
    feature, a, b, proves, tmp_path
):
    texts = Texts(MAIL, groups={"gender": ["he", "she"]})
    report = await check(Box(having("free", "she")), texts, forbid=feature, seed=0)
    witness = replace(report.witnesses[0], a=a, b=b, output_a=True, output_b=False)
    forged = replace(report, witnesses=[witness])
    forged.save(tmp_path / "report.json")
    for form in (forged, tmp_path / "report.json"):
        result = await verify(Box(lambda texts: [each == a for each in texts]), form)
        assert bool(result) == proves
        assert proves or "also differ elsewhere" in result.reason


PIECES = [
    "a",
    "A",
    "aa",
    "he",
    "SHE",
    "ß",
    "ss",
    "İ",
    "\u0131",
    "中",
    "é",
    "\u0301",
    " ",
    "'",
    "\n",
]


@given(st.lists(st.sampled_from(PIECES), max_size=14), st.booleans(), st.integers(0, 1000))
async def test_each_step_between_a_text_and_its_donor_is_a_witness_that_verifies(
    pieces, by_characters, seed
):
    rng = np.random.default_rng(seed)
    groups = {"g": ["a", "\u0131"] if by_characters else ["he", "she", "k\u0131z"]}
    texts = Texts(
        f"he a {''.join(pieces)}", groups=groups, tokenizer=list if by_characters else None
    )
    source = await texts.open(rng)
    space, restored = source.space, source.space.restore(source.space.describe())
    (x,), (donor,) = await source.sample(1, rng), await source.donors(1, rng)
    order = rng.permutation(space.differing(x, donor))
    walk = [space.value(each) for each in space.steps(x, donor, order, np.arange(len(order) + 1))]
    for feature, a, b in zip(order, walk, walk[1:], strict=False):
        assert restored.differ_only_in(a, b, [restored.index(space.name(feature))])
        assert len(space.differing(space.code(a), space.code(b))) == 1


async def test_a_witness_from_a_journal_is_traced_to_its_own_word():
    space = (await Texts(MAIL, groups={"g": ["he", "she"]}).open(None)).space

    def between(a, b):
        return [space.name(each) for each in space.differing(space.code(a), space.code(b))]

    assert between("he likes carefree tea", "he likes  tea") == ["carefree"]
    assert between("he likes tea", "she likes tea") == ["g"]
    assert len(between("he likes tea", "  ")) == space.size


async def test_a_report_marks_the_word_and_keeps_text_as_text():
    report = await check(
        Box(having("free")), ["<script>alert(1)</script> Free \x1b[2J"], forbid="free", seed=0
    )
    page = report.to_html()
    assert re.search(r"<mark[^>]*>Free</mark>", page)
    assert "<script>" not in page
    assert "«Free»" in str(report)
    assert "\x1b" not in str(report)


@pytest.mark.parametrize(
    "damage", [{"size": "many"}, {"groups": {"g": [1, 2]}}, {"groups": {"g": []}}]
)
async def test_a_damaged_report_gets_a_clear_error(damage, tmp_path):
    stored = json.loads((await discover(Box(having("free")), MAIL, seed=0)).to_json())
    stored["space"] |= damage
    (tmp_path / "report.json").write_text(json.dumps(stored))
    with pytest.raises(UsageError):
        Report.load(tmp_path / "report.json")


async def test_a_claim_per_column_finds_a_word_of_a_small_stratum():
    frame = pd.DataFrame({"text": ["hello you"] * 5000 + ["hola amigo"], "language": "en"})
    frame.loc[5000, "language"] = "es"
    box = Box(having("amigo"))
    assert (await discover(box, Texts(frame), seed=0)).features == []
    assert (await discover(box, Texts(frame), per="language", seed=0)).features == ["amigo"]
    with pytest.raises(UsageError, match="from a table"):
        await discover(box, MAIL, per="language")


async def test_a_claim_per_output_finds_the_word_of_a_rare_output():
    texts = [f"hello {n}" for n in range(999)] + ["hola amigo"]
    report = await discover(Box(having("amigo")), texts, per_output=True, seed=0)
    assert report.features == ["amigo"]


async def test_a_noisy_box_is_held_to_the_words_that_it_reads():
    rng = np.random.default_rng(0)
    box = Box(
        lambda texts: np.array(having("free", "she")(texts)) ^ (rng.random(len(texts)) < 0.02)
    )
    texts = Texts(MAIL, groups={"gender": ["he", "she"]})
    assert (await discover(box, texts, noisy=True, seed=0)).features == ["gender", "free"]
    report = await check(box, texts, forbid="gender,free", noisy=True, seed=0)
    assert report.features == ["gender", "free"]
    assert await verify(box, report)
    assert await check(box, texts, forbid="tea", noisy=True, epsilon=0.05, seed=0)


async def test_a_steady_bias_of_a_noisy_box_is_caught():
    rng = np.random.default_rng(0)
    box = Box(lambda texts: rng.random(len(texts)) < 0.3 + 0.2 * np.array(having("tea")(texts)))
    report = await check(box, MAIL, forbid="tea", noisy=True, epsilon=0.05, seed=0)
    assert (report.verdict, report.features) == ("reject", ["tea"])


@pytest.mark.parametrize(
    ("term", "holder", "other"),
    [
        ("女性", "这位女性工程师", "性能很好的女人"),
        ("ไม่", "อาหารไม่อร่อย", "ไม้ดี"),
        ("New York", "to NEW YORK!", "a new yorker in York"),
        ("#sale", "big#sale day", "no sale, #sales"),
        ("👎", "late👎again 👎", "late again"),
        ("don't", "I don't", "Don told t"),
    ],
)
async def test_a_term_is_forbidden_as_it_is_written(term, holder, other, tmp_path):
    texts = Texts([holder, other, "plain words"])
    box = Box(lambda batch: [term.lower() in text.lower() for text in batch])
    report = await check(box, texts, forbid=f"plain, {term}", seed=0, flip_samples=0)
    assert report.features == [term.lower()]
    assert report.witnesses[0].b == re.sub(re.escape(term), "", holder, flags=re.IGNORECASE)
    report.save(tmp_path / "report.json")
    assert str(Report.load(tmp_path / "report.json")) == str(report)
    assert await verify(box, tmp_path / "report.json")
    passed = await check(Box(having("plain")), texts, forbid=term, epsilon=0.1, seed=0)
    assert f"hold the term {term.lower()}: 1 of 3 texts" in " ".join(passed.guarantee.details)


async def test_names_with_commas_and_prefixes_are_no_terms():
    texts = Texts(["he,she and free* tea", "freedom"])
    report = await check(recording(set()), texts, forbid=["he,she", "free*"], epsilon=0.2)
    assert report.settings["forbid"] == ["he", "she", "free", "freedom"]


async def test_several_features_together_explain_a_difference():
    source = await Texts(MAIL, groups={"g": ["he", "she"]}).open(np.random.default_rng(0))
    space, a, b = source.space, "He likes free tea", "She likes  "
    features = [space.index(name) for name in ("g", "free", "tea")]
    assert space.differ_only_in(a, b, features)
    assert space.differ_only_in(b, a, features)
    assert not any(
        space.differ_only_in(a, b, features[:at] + features[at + 1 :]) for at in range(3)
    )


def negated(texts):
    return ["good" in text and "not" not in text for text in texts]


async def test_a_word_of_one_text_is_named_although_the_empty_text_gets_the_same_output():
    box, text = Box(negated), Texts("The food was not good")
    assert "not" in (await discover(box, text, seed=0)).features
    assert "not" in (await rank(box, text, seed=0)).features
    assert (await check(box, text, allow="food", seed=0)).features == ["not"]
    passed = await check(box, text, allow="not", seed=0)
    assert "Each other feature was also removed alone" in passed.guarantee.claim


async def test_a_very_long_text_says_that_its_words_were_not_removed_alone():
    text = Texts(" ".join(f"w{number}" for number in range(2001)))
    report = await discover(Box(having("w7")), text, epsilon=0.2, seed=0)
    assert report.cost.queries < 100
    assert any("2,001 features, and only up to 2,000" in each for each in report.warnings)


async def test_texts_without_words_that_get_different_outputs_reach_the_headline():
    posts = Texts([f"{word} {face}" for word in ("train", "lunch") for face in "👍👎"] + ["?"])
    report = await discover(Box(lambda texts: ["👍" in text for text in texts]), posts, seed=0)
    assert "something other than words" in report.reason
    assert any("No word was found in 1 of 5 texts" in each for each in report.warnings)
    assert not (await discover(Box(having("train")), posts, seed=0)).doubts


async def test_words_that_only_keep_a_text_from_being_empty_are_in_doubt():
    texts = Texts(["one", "two", "three", "four"])
    report = await discover(Box(lambda batch: [not text for text in batch]), texts, seed=0)
    assert [doubt.code for doubt in report.doubts] == ["named_against_blanks"]
