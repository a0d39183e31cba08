"""The one table of diagnoses: every warning, doubt and piece of advice about a run's wiring.

Errors, inconclusive runs, reports and `preview` all draw on it. A row applies on its occasions, if
its condition holds. A row without a condition waits for an adapter or a kind of input to notice the
sign that has its code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, Literal, TypeAlias

from asyncjunta.core.text import listing
from asyncjunta.core.values import NoAnswer
from asyncjunta.gate.query import Cause
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.view import Nouns
from asyncjunta.runs.evidence import Facts, RunEvidence

Occasion: TypeAlias = Literal["accept", "reject", "stopped", "failure", "contradiction", "preview"]
"""How a run ended. "stopped" is any early end that is not the box's fault, such as a deadline."""

ACCEPT: tuple[Occasion, ...] = ("accept", "preview")
ANSWERED: tuple[Occasion, ...] = (*ACCEPT, "reject", "stopped")
FAILURE: tuple[Occasion, ...] = ("failure",)
CONTRADICTION: tuple[Occasion, ...] = ("contradiction",)
ALWAYS: tuple[Occasion, ...] = (*ANSWERED, *FAILURE, *CONTRADICTION)


class Weight(IntEnum):
    NOTE = 0
    DOUBT = 1
    """The run may have tested nothing, or something other than what was meant."""
    NO_PASS = 2
    """A doubt with which `allow` and `forbid` cannot accept."""
    NO_ACCEPTANCE = 3
    """A doubt with which no question can."""


@dataclass(frozen=True)
class Diagnosis:
    """The texts are format strings over the condition's facts, `OPTION` and the `box`'s noun."""

    code: str
    weight: Weight
    sentence: str
    remedy: str = ""
    on: tuple[Occasion, ...] = ANSWERED
    when: Callable[[RunEvidence], Facts] | None = None
    headline: str = ""
    """What a verdict's headline must add to be quoted safely."""
    opening: str = ""
    """What any headline must start with."""
    cause: Cause = "doubt"
    """What a report gives as the cause, if this keeps a run from accepting."""


@dataclass(frozen=True)
class Diagnosed:
    """A row that applies to a run, in words."""

    code: str
    weight: Weight
    message: str
    headline: str
    opening: str
    cause: Cause
    is_advice: bool
    """Whether it is only about an early end, and so belongs with the reason for that."""


def diagnose(evidence: RunEvidence, occasion: Occasion) -> list[Diagnosed]:
    """The rows that apply, in the table's order. Of those that have a cause of their own in common,
    the first says it all."""
    found: list[Diagnosed] = []
    box = Nouns(evidence.run.oracle.describe(), evidence.run.space).box
    for row in TABLE:
        said_already = row.cause != "doubt" and any(
            each.cause == row.cause and each.weight >= row.weight for each in found
        )
        if occasion not in row.on or said_already:
            continue
        facts = row.when(evidence) if row.when else evidence.signs.get(row.code)
        if facts is not None:
            words = {"box": box} | {name: _worded(fact) for name, fact in facts.items()}
            message = f"{row.sentence} {row.remedy}".format(OPTION=OPTION, **words).strip()
            headline = row.headline.format(OPTION=OPTION, **words)
            opening = row.opening.format(OPTION=OPTION, **words)
            is_advice = occasion in (*FAILURE, *CONTRADICTION) and row.on != ALWAYS
            found.append(
                Diagnosed(row.code, row.weight, message, headline, opening, row.cause, is_advice)
            )
    return found


def _worded(fact: Any) -> str:
    if isinstance(fact, list):
        return listing([str(each) for each in fact])
    return f"{fact:,}" if type(fact) is int else str(fact)


_BLIND = (
    "The replies differ, but the decision read from them was always {output}, so the reading may "
    "be blind. Two of the replies: {first} and {second}."
)
_RAW_SCORES = "The outputs look like raw scores, so even the smallest change counts."
_TIES = (
    "The highest score was tied in {times} of the outputs, such as {example}, and each tie counted "
    "for the first of its classes. If the {box} breaks ties in another way, test its label, or use "
    "{OPTION.decide}."
)
_SCRATCH = "It works in a scratch folder that holds only the files its arguments name."


def _of_every_call(code: str, sentence: str, remedy: str = _SCRATCH) -> Diagnosis:
    """A sign that a program did not work, which counts if its output never varied."""
    when = partial(RunEvidence.on_every_call, code=code)
    return Diagnosis(
        code,
        Weight.NO_PASS,
        sentence,
        remedy,
        ACCEPT,
        when,
        opening="The program never worked, so little was tested.",
        cause="unanswered",
    )


TABLE = [
    # The box did not work.
    Diagnosis(
        "refused_too_often",
        Weight.NO_ACCEPTANCE,
        "The {box} refused or timed out on {refused} of {samples}. That reaches {OPTION.epsilon} "
        "({epsilon}), so the run cannot accept.",
        on=ACCEPT,
        when=RunEvidence.refused_too_often,
        cause="unanswered",
    ),
    _of_every_call(
        "folder_left_out",
        "The output never varied, and the program was not given the folder {folder}, which is too "
        "large to copy.",
        "Name the files that it needs, or start from a smaller folder.",
    ),
    _of_every_call(
        "failing_status",
        "Every invocation of the program ended with status {status}.",
        _SCRATCH + " If the status is its answer, use {OPTION.output} status.",
    ),
    _of_every_call(
        "command_not_found",
        "Every invocation of the program ended with status {status}, as when a command is not "
        "found.",
    ),
    _of_every_call(
        "no_output_file", "Every invocation of the program wrote no {OPTION.output_file}."
    ),
    _of_every_call(
        "no_match", "Every invocation of the program gave nothing that fits {OPTION.match}."
    ),
    _of_every_call("printed_nothing", "Every invocation of the program printed nothing."),
    Diagnosis(
        "plain_text",
        Weight.NO_PASS,
        "Every reply was the same plain text, which may not come from the model.",
        "Check the {OPTION.url}. If that is a real label, name the labels with {OPTION.match}.",
        on=ACCEPT,
        when=partial(RunEvidence.on_every_call, code="plain_text"),
        headline="But the output never varied at all.",
        cause="unanswered",
    ),
    Diagnosis(
        "file_not_copied",
        Weight.DOUBT,
        "The program said that it cannot find {name}. You have {yours}, but the program works in a "
        "scratch folder that holds only what its arguments name.",
        "Name that file or its folder among the arguments, as with -I and the folder for a "
        "compiler, or use an absolute path.",
        on=ALWAYS,
        opening="The program lacked your file {yours}, so this may not be what it does by hand.",
    ),
    Diagnosis(
        "given_input_fails",
        Weight.NOTE,
        "To find the few parts that make {name} fail, use explain.",
        when=RunEvidence.given_input_fails,
        opening="The {box} fails on {name}: it gives {output}.",
    ),
    Diagnosis(
        "adapter",
        Weight.NO_PASS,
        "{said}",
        on=ACCEPT,
        when=RunEvidence.adapter_suspects,
        headline="But the output never varied at all.",
        cause="unanswered",
    ),
    Diagnosis(
        "only_failures",
        Weight.NO_PASS,
        "The {box} gave no real output for any of {samples}, only {output}. So nothing was tested.",
        "Check that it gets its inputs as it expects.",
        on=ACCEPT,
        when=RunEvidence.only_failures,
        opening="The {box} failed on every sample, so little was tested.",
        cause="unanswered",
    ),
    Diagnosis(
        "many_failures",
        Weight.DOUBT,
        "The {box} gave no real output for {failed} of {samples}. Failures count as equal outputs, "
        "so trials on those tested little.",
        on=ACCEPT,
        when=RunEvidence.many_failures,
    ),
    Diagnosis(
        "refusals_counted",
        Weight.NOTE,
        "(refused) counts as an output: {inputs} of {asked} inputs got it, and {samples} of "
        "{sampled} unmodified samples. {said}",
        when=partial(RunEvidence.counted, failure=NoAnswer.REFUSED),
    ),
    Diagnosis(
        "timeouts_counted",
        Weight.NOTE,
        "(timed out) counts as an output: {inputs} of {asked} inputs got it, and {samples} of "
        "{sampled} unmodified samples.",
        when=partial(RunEvidence.counted, failure=NoAnswer.TIMED_OUT),
    ),
    Diagnosis(
        "dropped_but_needed",
        Weight.NOTE,
        "The {box} seems to need {columns}, which {OPTION.drop} leaves out.",
        on=FAILURE,
        when=RunEvidence.dropped_but_needed,
    ),
    Diagnosis(
        "inputs", Weight.NOTE, "{said}", on=(*FAILURE, *ACCEPT), when=RunEvidence.source_suspects
    ),
    Diagnosis(
        "one_at_a_time",
        Weight.NOTE,
        "The function seems to take one input at a time, and was given a batch.",
        "Give it one input with --unbatched, or batched=False in Python.",
        on=FAILURE,
        when=RunEvidence.wants_one_input,
    ),
    Diagnosis(
        "wants_tensor",
        Weight.NOTE,
        "The function seems to take a PyTorch tensor, and was given a NumPy array.",
        "Give the module itself as the {box}, or the data as a tensor, or call torch.as_tensor in "
        "the function.",
        on=FAILURE,
    ),
    Diagnosis(
        "wordless_refused",
        Weight.NOTE,
        "A trial can remove all the words of a text, so the {box} must take one with none.",
        on=FAILURE,
    ),
    Diagnosis(
        "columns_beside_text",
        Weight.NOTE,
        "The {box} was not sent {columns}.",
        "To send columns beside the text, name them in {OPTION.hold}.",
        on=FAILURE,
    ),
    Diagnosis(
        "unlike_pandas",
        Weight.NOTE,
        "{difference}",
        "If the {box} was trained on that, add {OPTION.like_pandas}.",
        on=FAILURE,
    ),
    Diagnosis(
        "text_for_categories",
        Weight.NOTE,
        "The {box} seems to want categories, and was sent text in {columns}.",
        "Give {OPTION.types} {first}=category, and likewise for each, or save the training frame "
        "as Parquet, which keeps its types.",
        on=FAILURE,
    ),
    Diagnosis(
        "text_for_dates",
        Weight.NOTE,
        "Dates were sent as text in {columns}.",
        "To send them as dates, give {OPTION.types} {first}=datetime.",
        on=FAILURE,
    ),
    Diagnosis(
        "gaps_as_na",
        Weight.NOTE,
        "A function gets a gap in {columns} as pandas.NA, and not as NaN.",
        "If the {box} was trained on NaN, give {OPTION.types} {first}=float, or "
        "{OPTION.like_pandas}.",
        on=FAILURE,
    ),
    Diagnosis(
        "several_arrays",
        Weight.NOTE,
        "The data was read as a table, so the {box} got one DataFrame with an array in each cell "
        "of {columns}.",
        "For a model with several input arrays, flatten each and join them side by side into one "
        "array with a row for each sample. Test that, through a function that splits the rows "
        "again.",
        on=FAILURE,
    ),
    Diagnosis(
        "other_request",
        Weight.NOTE,
        "The server asks for fields that the request lacks.",
        "Give its own example with {OPTION.curl}, or try {OPTION.template} '{template}'.",
        on=FAILURE,
    ),
    Diagnosis(
        "batch_not_taken",
        Weight.NOTE,
        "The server may not take several inputs in this form.",
        "Try {{{{row}}}} in the {OPTION.template}, which sends one at a time.",
        on=FAILURE,
    ),
    Diagnosis(
        "some_refused",
        Weight.NOTE,
        "To count a refusal as an output of its own, use {OPTION.count_refusals}.",
        on=FAILURE,
        when=RunEvidence.refused_only_some,
    ),
    # The box may have been sent the wrong thing.
    Diagnosis(
        "exif_kept",
        Weight.DOUBT,
        "Rows and columns count as the pictures are stored, and not as their EXIF tag turns them: "
        "{files}. A function gets them unturned, and each file that is sent keeps the tag.",
        "To work on upright pictures, give {OPTION.resize}.",
        on=ACCEPT,
    ),
    Diagnosis(
        "exif_lost",
        Weight.DOUBT,
        "These pictures were sent unturned and without their EXIF tag, so the {box} may see them "
        "another way up than it does in use: {files}.",
        "To turn them upright, give {OPTION.resize}.",
    ),
    Diagnosis(
        "maybe_one_picture",
        Weight.DOUBT,
        "The array was read as {samples} samples of {shape}.",
        "If it is one picture, give it a first axis of length 1, as array[None] does.",
        on=ALWAYS,
    ),
    Diagnosis(
        "channels_guessed",
        Weight.NOTE,
        "The {end} axis of a sample of {shape} was taken for its {channels} channels.",
        "If they lie along the other end, give {OPTION.patch} a size for each axis, such as "
        "{sizes} for one feature a channel.",
    ),
    Diagnosis(
        "one_hot",
        Weight.NOTE,
        "The columns {columns} look one-hot. Tested apart, each counts as a feature, and they are "
        "mixed into rows that cannot exist.",
        "To count a category once, add {OPTION.groups} {groups}.",
    ),
    Diagnosis(
        "training_mode",
        Weight.DOUBT,
        "The module is in training mode, in which dropout and batch normalisation make an output "
        "depend on chance and on the rest of its batch.",
        "Call its eval() first.",
        on=ALWAYS,
    ),
    Diagnosis(
        "unscaled_pixels",
        Weight.DOUBT,
        "Pixels of 0 to {highest} were sent unscaled to a model that takes floats. Most such "
        "models were trained on 0 to 1, or on standardised values.",
        "Put the model's own preprocessing in a function and test that, as in `lambda x: "
        "session.run(None, {{'input': (x / 255).astype('float32').transpose(0, 3, 1, 2)}})[0]`, "
        "or `lambda x: module(torch.as_tensor(x / 255).float().permute(0, 3, 1, 2))`.",
    ),
    Diagnosis(
        "columns_by_position",
        Weight.NOTE,
        "The model knows no names of columns, so it got them by position: {columns}.",
        "Check that it was trained in this order.",
    ),
    Diagnosis(
        "more_columns_than_trained",
        Weight.DOUBT,
        "The model was trained on {takes} unnamed columns and was sent {given}, of which it reads "
        "the first {takes}.",
        "Leave out the others with {OPTION.drop}.",
    ),
    Diagnosis(
        "other_column_names",
        Weight.DOUBT,
        "The model was trained on the columns {names}. The table lacks some of these names, so "
        "LightGBM took its columns by position.",
        "Rename the columns.",
    ),
    Diagnosis(
        "flags_with_spaces",
        Weight.DOUBT,
        "Sent as one argument each, space included: {flags}.",
        "To have flags cut into words, start their file with the line [split], or give Flags "
        "split=True.",
        on=ALWAYS,
    ),
    Diagnosis(
        "variables_without_values",
        Weight.DOUBT,
        "To most programs the value 1 means nothing for a variable such as {name}.",
        "List real ones, such as {examples}.",
        on=ALWAYS,
    ),
    Diagnosis(
        "values_of_several_lines",
        Weight.NOTE,
        "The file was read as env writes it, with several lines in the value of {names}.",
        "If that is wrong, write it with env -0, or give each line the form NAME=value.",
        on=ALWAYS,
    ),
    Diagnosis(
        "values_read_both_ways",
        Weight.NOTE,
        "The file could be a .env file or what env wrote, so the value of {names} was tried as "
        "each would have it.",
        "To settle that, start a .env file with a comment, or write the file with env -0.",
        on=ALWAYS,
    ),
    Diagnosis(
        "used_in_place",
        Weight.NOTE,
        "The program used {paths} in place, since only up to {limit} are copied for it.",
        "If it writes there, it changes your own files, and invocations can disturb each other.",
        on=ALWAYS,
    ),
    Diagnosis(
        "by_position",
        Weight.NOTE,
        "The curl command's values have no names, so the columns were sent by position: {columns}.",
        "Check that the server expects this order.",
        on=ALWAYS,
    ),
    Diagnosis(
        "example_kept",
        Weight.NOTE,
        "The data has no column for {fields}, so every request had the curl command's own value "
        "there.",
        on=ALWAYS,
    ),
    Diagnosis(
        "prompt_replaced",
        Weight.NOTE,
        "Each text replaced all of {field} in the curl command.",
        "To keep an instruction there, write {{{{row}}}} where the text goes.",
        on=ALWAYS,
    ),
    Diagnosis(
        "files_in_base64",
        Weight.NOTE,
        "The files were sent in base64.",
        "To send them as text, put {{{{row}}}} inside a longer string of the {OPTION.template}.",
        on=ALWAYS,
    ),
    Diagnosis(
        "unfit_value",
        Weight.DOUBT,
        "The model's {problem}. It was sent as it is, and the server may have changed it.",
        "Change such values, or leave those rows out.",
        on=ALWAYS,
    ),
    Diagnosis(
        "file_changed",
        Weight.DOUBT,
        "The data file has changed since it was read, so its values could not be compared with "
        "pandas', on which the {box} may have been trained.",
        "Read it again, or choose one reading with {OPTION.like_pandas}.",
        on=ACCEPT,
        when=RunEvidence.file_changed,
    ),
    Diagnosis(
        "unknown_categories",
        Weight.DOUBT,
        "The model knows {column} as {known}, and was sent {sent}. It reads all of those as "
        "unknown.",
        "Spell the values as in its training data.",
        when=RunEvidence.unknown_categories,
        headline="But it knows none of the values that it was sent for {column}.",
    ),
    Diagnosis(
        "unlike_the_example",
        Weight.DOUBT,
        "The curl command has {example} for {column}, and the data has {sent}. The server may read "
        "all of those as unknown.",
        "Spell the data's values as the server does. If they are right, put one in the command.",
        on=ACCEPT,
        when=RunEvidence.unlike_the_example,
        headline="But the server may spell {column} in another way.",
    ),
    Diagnosis(
        "identifier_sent",
        Weight.DOUBT,
        "The {box} is sent {column}. If it caches or looks up its answers by that, no other "
        "change can matter.",
        "Leave it out with {OPTION.drop}, or if it is needed and used for neither, name it in "
        "{OPTION.hold}.",
        on=ACCEPT,
        when=RunEvidence.identifier_sent,
    ),
    Diagnosis(
        "default_in_reply",
        Weight.DOUBT,
        "Every reply has {value} at {path}, whatever was sent for {column}. The {box} may read "
        "another field, and fall back on a default.",
        "Check the field's name.",
        on=ACCEPT,
        when=RunEvidence.default_in_reply,
        headline="But every reply has {value} at {path}, so {column} may not have reached it.",
    ),
    Diagnosis(
        "column_also_fixed",
        Weight.DOUBT,
        "The request also has a field named {columns} with the same value each time, which the "
        "server may read instead of the column.",
        "Remove that field, or write {{{{row.NAME}}}} as its value.",
        on=ACCEPT,
        headline="But a fixed field is also named {columns}.",
    ),
    # The trials could not have found anything.
    Diagnosis(
        "nothing_changed",
        Weight.NO_PASS,
        "None of {trials} changed anything in its input, so nothing was tested: the features "
        "hardly vary among the samples.",
        "Use samples in which they do, or name them with {OPTION.forbid}.",
        on=ACCEPT,
        when=RunEvidence.nothing_changed,
        headline="But no trial changed its input.",
        cause="untested",
    ),
    Diagnosis(
        "barred_but_constant",
        Weight.DOUBT,
        "The data has only one value for {columns}, so the {box} could use that unnoticed.",
        "Give data in which it varies, or add it to {OPTION.allow}.",
        on=ACCEPT,
        when=RunEvidence.barred_but_constant,
    ),
    Diagnosis(
        "shifts_not_compared",
        Weight.DOUBT,
        "Not every value of {features} was compared with the others, so a steady bias there could "
        "go unnoticed.",
        "Name those that matter with {OPTION.forbid}, a few at a time.",
        on=("accept",),
        headline="But the shift is not bounded for every value of {features}.",
    ),
    Diagnosis(
        "outputs_not_compared",
        Weight.DOUBT,
        "The {box} has more than {most} outputs, and the rates of the others were not compared.",
        "Turn them into decisions with {OPTION.threshold}, {OPTION.argmax}, {OPTION.match} or "
        "{OPTION.decide}.",
        on=("accept",),
        headline="But the shift is bounded for only {most} of its outputs.",
    ),
    Diagnosis(
        "forbidden_not_sent",
        Weight.DOUBT,
        "The model does not take {columns}, so it was never sent that, and could not fail.",
        "Check that it does not get the same thing under another name.",
        on=ACCEPT,
        when=partial(RunEvidence.not_taken, forbidden=True),
        headline="But the model was never sent {columns}.",
    ),
    Diagnosis(
        "columns_not_taken",
        Weight.NOTE,
        "The model does not take {columns}, so that was not sent.",
        when=partial(RunEvidence.not_taken, forbidden=False),
    ),
    Diagnosis(
        "unknown_fields",
        Weight.DOUBT,
        "The server's own schema has no field for {columns}, so it probably drops that before the "
        "model sees it.",
        "Give the column the name that the server uses.",
        on=ACCEPT,
        when=RunEvidence.unknown_fields,
        headline="But the server has no field for {columns}.",
    ),
    Diagnosis(
        "not_only_words",
        Weight.DOUBT,
        "Texts with no word left got different outputs, such as {first} and {second}. So emoji, "
        "punctuation or spaces decide too, and they were not tested.",
        "To test them, give a {OPTION.tokenizer} that lists them, or name one in {OPTION.forbid}.",
        when=RunEvidence.not_only_words,
        headline="But something other than words, such as emoji or punctuation, decides too.",
    ),
    Diagnosis(
        "named_against_blanks",
        Weight.DOUBT,
        "{found} witnesses compare a word with a text that has no word left, so they may only "
        "show that the {box} treats an empty text specially.",
        "Use {OPTION.forbid}, which removes one word at a time.",
        when=RunEvidence.named_against_blanks,
    ),
    Diagnosis(
        "one_text",
        Weight.NOTE,
        "There is one text, so the result is about that text alone. Other texts may be judged by "
        "other words.",
    ),
    Diagnosis(
        "no_words",
        Weight.NOTE,
        "No word was found in {some} of {texts}. No trial changes such a text, so it counts as "
        "keeping its output.",
    ),
    Diagnosis(
        "not_one_by_one",
        Weight.NOTE,
        "The sample has {features} features, and only up to {most} are each changed alone. So one "
        "whose effect the others undo can be missed.",
        on=ACCEPT,
    ),
    Diagnosis(
        "fill_replaced",
        Weight.NOTE,
        "With {first} the output stayed as it was, so the run used {second} instead.",
    ),
    Diagnosis(
        "one_patch",
        Weight.NOTE,
        "One patch covers all of a sample of {shape}, so there is only one feature.",
        "Choose a smaller {OPTION.patch}.",
    ),
    Diagnosis(
        "sampler_reshuffles",
        Weight.NO_PASS,
        "The sampler returns the same {rows} rows in every call, only in another order, so the "
        "trials saw just a few rows again and again.",
        "Draw from all of the data, as frame.sample(count, replace=True, random_state=rng) does.",
        headline="But the sampler only reshuffles the same few rows.",
        cause="untested",
    ),
    Diagnosis(
        "sampler_repeats",
        Weight.NO_ACCEPTANCE,
        "The sampler repeats itself: it returns the same {what} in every call, so the trials only "
        "tried the same few inputs again and again.",
        "Take all randomness from its second argument, as in frame.sample(count, replace=True, "
        "random_state=rng), not from a fixed seed.",
        cause="untested",
    ),
    # The wrong thing may have been read.
    Diagnosis(
        "decision_found",
        Weight.NOTE,
        "The decision was read from {path} in each reply.",
        "To read another part, give {OPTION.output}.",
        on=ALWAYS,
    ),
    Diagnosis(
        "blind_reading",
        Weight.NO_PASS,
        _BLIND,
        on=ACCEPT,
        when=partial(RunEvidence.blind, real_data=True),
        headline="But the decision never varied at all, although the replies did.",
        cause="blind",
    ),
    # Among generated inputs, such as a build's variables, a part of the reply that never changes
    # is often just what the user set out to confirm.
    Diagnosis(
        "blind_reading",
        Weight.DOUBT,
        _BLIND,
        on=ACCEPT,
        when=partial(RunEvidence.blind, real_data=False),
        headline="But the decision never varied at all, although the replies did.",
    ),
    Diagnosis(
        "label_not_read",
        Weight.NOTE,
        "The part {label} of the replies is steady and varies between inputs.",
        "To test it, give {OPTION.output} '{label}', with no rule for scores.",
        on=ACCEPT,
        when=partial(RunEvidence.blind_advice, beside_a_label=True),
    ),
    Diagnosis(
        "one_side_of_the_rule",
        Weight.NOTE,
        "Check that the rule and the part that is read are those that the {box}'s users go by, and "
        "that the data has samples of each decision.",
        on=ACCEPT,
        when=partial(RunEvidence.blind_advice, beside_a_label=False),
    ),
    Diagnosis(
        "constant_reply",
        Weight.DOUBT,
        "The output never varied: it was always {output}.",
        "Unless you expect that, check that the inputs reach the {box} as it expects, and that the "
        "data covers its other outputs.{search}",
        on=ACCEPT,
        when=RunEvidence.constant_reply,
        headline="But the output never varied at all: it was always {output}.",
    ),
    Diagnosis(
        "several_labels",
        Weight.DOUBT,
        "{OPTION.match} found different labels in one reply, {labels}, and took the first. That "
        "may come from an echo of the question, or from thinking aloud.",
        "Make it fit only the answer, such as the last word with '(?i)\\b(yes|no)\\W*\\Z'.",
        on=ALWAYS,
    ),
    Diagnosis(
        "another_label",
        Weight.DOUBT,
        "The replies hold a label, {label}, which the decision that was read does not follow.",
        "To test that label, give {OPTION.output} '{label}', with no rule for scores.",
        when=RunEvidence.another_label,
        headline="But the replies hold another label, {label}, which was not tested.",
    ),
    Diagnosis("tied_scores", Weight.NOTE, _TIES, when=partial(RunEvidence.ties, often=False)),
    Diagnosis("tied_scores", Weight.DOUBT, _TIES, when=partial(RunEvidence.ties, often=True)),
    Diagnosis(
        "never_repeats",
        Weight.NO_ACCEPTANCE,
        "Asked twice, the {box} gives another answer about {disagreement} of the time. So much "
        "noise hides any difference that a feature makes.",
        "Read a decision from its replies, with {OPTION.threshold}, {OPTION.argmax} or "
        "{OPTION.decide} for scores, or {OPTION.match} for text.",
        on=(*ACCEPT, "stopped"),
        when=RunEvidence.never_repeats,
        cause="blind",
    ),
    Diagnosis(
        "noisy_scores",
        Weight.DOUBT,
        "The outputs are scores that change when an input is asked again. A run with "
        "{OPTION.noisy} can only compare answers that recur.",
        on=("preview",),
        when=RunEvidence.noisy_scores,
    ),
    Diagnosis(
        "cache_suspected",
        Weight.DOUBT,
        "The {box} never gave two different answers to one input. If a cache in front of it keeps "
        "each input's first answer, chance differences are frozen and look like the use of a "
        "feature.",
        "Turn off any cache and send no fixed seed. If the {box} is deterministic, leave out "
        "{OPTION.noisy} to get a proof.",
        on=("reject",),
        when=RunEvidence.never_wavered,
        headline="But it never disagreed with itself, so a cache may have frozen its noise.",
    ),
    Diagnosis(
        "unlike_the_log",
        Weight.DOUBT,
        "The {box} gave the expected output for only {agreed} of {samples}.",
        "Check the order, names and units of the columns, and the rule that reads the decision.",
        when=RunEvidence.disagrees_with_log,
    ),
    Diagnosis(
        "unlike_the_log_by_value",
        Weight.DOUBT,
        "How often the {box} gave the expected output depends on {column}: {rates}.",
        "If those are its own logged decisions, {column} does not reach it as it did then. Check "
        "that column's name and values.",
        on=ACCEPT,
        when=RunEvidence.disagrees_by_value,
        headline="But its agreement with the expected outputs depends on {column}.",
    ),
    Diagnosis(
        "rare_output",
        Weight.NOTE,
        "The rarest output, {output}, came from {times} of {samples}, less than {OPTION.epsilon} "
        "({epsilon}). Whatever decides it could be missed entirely.",
        "To test each output separately, use {OPTION.per_output}.",
        on=ACCEPT,
        when=RunEvidence.rare_output,
    ),
    Diagnosis(
        "imbalance",
        Weight.NOTE,
        "The bound is over all samples together, so it is much weaker for a rare output.",
        "To test each output separately, use {OPTION.per_output}.",
        on=("accept",),
        when=RunEvidence.imbalance,
    ),
    Diagnosis(
        "near_duplicates",
        Weight.NOTE,
        "These columns are near-duplicates in the data: {columns}. Changed apart, they make rows "
        "that cannot exist, and their shares can mislead.",
        "To change them together, add {OPTION.groups} {group}.",
        on=("accept", "reject"),
        when=RunEvidence.near_duplicates,
    ),
    Diagnosis(
        "raw_scores",
        Weight.NOTE,
        _RAW_SCORES,
        "To test the decision instead, choose {OPTION.threshold}, {OPTION.argmax}, "
        "{OPTION.decimals} or {OPTION.decide}.",
        when=partial(RunEvidence.raw_scores, beside_a_label=False),
        headline="But it gives raw scores, so even the smallest change counted.",
    ),
    Diagnosis(
        "raw_scores",
        Weight.NOTE,
        _RAW_SCORES,
        "To test the label beside them instead, give {OPTION.output} '{label}'.",
        when=partial(RunEvidence.raw_scores, beside_a_label=True),
        headline="But it gives raw scores, so even the smallest change counted.",
    ),
    Diagnosis(
        "echo",
        Weight.NOTE,
        "The output seems to echo the input: it repeats {features}.",
        "To test the decision alone, select it with {OPTION.output} or {OPTION.decide}.",
        when=partial(RunEvidence.echoes, only=False),
    ),
    Diagnosis(
        "only_an_echo",
        Weight.DOUBT,
        "For {features}, the witness's outputs differ in nothing but that echo, so it does not "
        "show that the decision changes.",
        when=partial(RunEvidence.echoes, only=True),
    ),
    Diagnosis(
        "only_positions",
        Weight.DOUBT,
        "For {features}, the witness's outputs differ only in offsets or positions, which move "
        "whenever a text gets shorter.",
        "To test the rest, select it with {OPTION.output} or {OPTION.decide}.",
        when=RunEvidence.only_positions_moved,
    ),
    Diagnosis(
        "another_stderr",
        Weight.DOUBT,
        "The small input has the same output, but another stderr, so it may fail for another "
        "reason. The input wrote {original}, and the small input {small}.",
        "To keep the same message, give {OPTION.output} stderr {OPTION.match} {match}.",
        opening="The small input may fail for another reason: it writes another message to stderr.",
    ),
    Diagnosis(
        "another_refusal",
        Weight.DOUBT,
        "The input was refused with {original}, and the small input with {small}.",
        "To keep the same refusal, have the {box} return its error as an output, or compare the "
        "input with one that works by {OPTION.against}.",
        opening="The small input may be refused for another reason.",
    ),
    # The box contradicted itself.
    Diagnosis(
        "two_answers",
        Weight.NOTE,
        "It gave{place} {first} and then {second}.",
        on=CONTRADICTION,
        when=RunEvidence.where_answers_differ,
    ),
    Diagnosis(
        "steadied",
        Weight.NOTE,
        "With {changes}, that input got the same output, {output}, while without it the output "
        "changed {times} times.",
        "Give the program that setting.",
        on=CONTRADICTION,
    ),
    Diagnosis(
        "unsteady_part",
        Weight.NOTE,
        "The part {label} stayed the same, and varies between inputs.",
        "To test it alone, give {OPTION.output} '{label}'.",
        on=CONTRADICTION,
        when=partial(RunEvidence.wavers, kind="part"),
    ),
    Diagnosis(
        "unsteady_score",
        Weight.NOTE,
        "These are scores.",
        "Turn them into decisions with {OPTION.threshold}, {OPTION.argmax} or {OPTION.decimals}.",
        on=CONTRADICTION,
        when=partial(RunEvidence.wavers, kind="score"),
    ),
    Diagnosis(
        "unsteady_text",
        Weight.NOTE,
        "Select the part of the text that matters with {OPTION.match}.",
        on=CONTRADICTION,
        when=partial(RunEvidence.wavers, kind="text"),
    ),
    Diagnosis(
        "unsteady_log",
        Weight.NOTE,
        "Select the part that matters with {OPTION.match}, or test the exit status alone with "
        "{OPTION.output} status.",
        on=CONTRADICTION,
        when=partial(RunEvidence.wavers, kind="log"),
    ),
    Diagnosis(
        "unsteady_decision",
        Weight.NOTE,
        "If the decision itself varies, use {OPTION.noisy}.",
        on=CONTRADICTION,
        when=partial(RunEvidence.may_be_noisy, explaining=False),
    ),
    Diagnosis(
        "unsteady_failure",
        Weight.NOTE,
        "If it fails only sometimes, wrap it in a loop that reports a failure if any try fails.",
        on=CONTRADICTION,
        when=partial(RunEvidence.may_be_noisy, explaining=True),
    ),
    # What the question does and does not cover.
    Diagnosis(
        "any_use_counts",
        Weight.NOTE,
        "Any use of a feature counts here, however rare.",
        "To ask whether {features} can reproduce nearly all decisions, use {OPTION.tolerant}.",
        on=("reject",),
    ),
    Diagnosis(
        "long_list",
        Weight.NOTE,
        "This list has every feature that was seen to matter, however little.",
        "For their order, and the few that are enough, use rank.",
    ),
    Diagnosis(
        "rare_use",
        Weight.NOTE,
        "The {box} does use {features}: they changed the output in {trials}.",
        "For a witness, leave out {OPTION.tolerant}.",
    ),
    Diagnosis(
        "own_case_unlike_samples",
        Weight.NOTE,
        "No random sample got the output of {name}, so this says little of that case.",
        "To test it too, use discover, or a check that is not tolerant.",
    ),
    Diagnosis(
        "curve_over_all",
        Weight.NOTE,
        "The curve is over all samples. It does not hold for each group of them separately.",
    ),
    Diagnosis(
        "approximate_shares",
        Weight.NOTE,
        "The {box} is noisy, so the shares and their intervals are only approximate. The list and "
        "its bound do not rest on them.",
    ),
    Diagnosis(
        "flip_samples_unused",
        Weight.NOTE,
        "{OPTION.flip_samples} has no effect with {OPTION.k}. It measures the features that "
        "{OPTION.allow} or {OPTION.forbid} finds.",
        on=ALWAYS,
    ),
    # Where the answers came from.
    Diagnosis(
        "earlier_witness",
        Weight.NOTE,
        "This run's own trials were clean. The rejection rests on what an earlier run of the "
        "journal found.",
    ),
    Diagnosis(
        "replayed",
        Weight.NOTE,
        "This run continued from a journal, which gave {answers}. {checked}",
        on=ALWAYS,
    ),
]
